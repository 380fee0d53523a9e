-- The changes of ../sqlite/0003_teams.sql, which explains them.

ALTER TABLE tasks ADD COLUMN progress TEXT;
-- Checking this would lock the job's row for every report. A report holds its task instead.
ALTER TABLE trace_batches DROP CONSTRAINT trace_batches_job_id_fkey;

CREATE INDEX jobs_stopping ON jobs (id) WHERE cancel_requested = 1 AND finished_at IS NULL;

ALTER TABLE tasks ADD COLUMN owner TEXT NOT NULL DEFAULT '';
UPDATE tasks SET owner = (SELECT owner FROM jobs WHERE id = job_id);
DROP INDEX tasks_in_order;
DROP INDEX tasks_by_cost;
CREATE INDEX tasks_in_order ON tasks (state, owner, seq);
CREATE INDEX tasks_by_cost ON tasks (state, owner, cost, seq);

ALTER TABLE jobs ADD COLUMN callback TEXT;
ALTER TABLE jobs ADD COLUMN callback_origin TEXT;
ALTER TABLE jobs ADD COLUMN callback_due_at BIGINT;
CREATE INDEX callbacks_due ON jobs (callback_due_at) WHERE callback_due_at IS NOT NULL;

-- A name may be too long for a B-tree.
CREATE INDEX jobs_by_name ON jobs USING hash (name);

ALTER TABLE matrices ADD COLUMN bytes BIGINT NOT NULL DEFAULT 0;
-- Not read as JSON, which PostgreSQL refuses if a text in it has a NUL.
UPDATE matrices SET bytes = coalesce(length(object), substring(info FROM '"bytes":([0-9]+)')::BIGINT, 0);
CREATE INDEX matrices_by_owner ON matrices (owner, bytes);
