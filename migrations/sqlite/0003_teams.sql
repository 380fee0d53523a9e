-- JSON: a run's last trace point since it was claimed. Here, so that it needs no lock on the job.
ALTER TABLE tasks ADD COLUMN progress TEXT;

CREATE INDEX jobs_stopping ON jobs (id) WHERE cancel_requested = 1 AND finished_at IS NULL;

-- That of its job, so that each owner has a queue of its own.
ALTER TABLE tasks ADD COLUMN owner TEXT NOT NULL DEFAULT '';
UPDATE tasks SET owner = (SELECT owner FROM jobs WHERE id = job_id);
DROP INDEX tasks_in_order;
DROP INDEX tasks_by_cost;
CREATE INDEX tasks_in_order ON tasks (state, owner, seq);
CREATE INDEX tasks_by_cost ON tasks (state, owner, cost, seq);

-- JSON: where its end is to be reported, and how that has gone.
ALTER TABLE jobs ADD COLUMN callback TEXT;
-- The scheme, host and port of that place.
ALTER TABLE jobs ADD COLUMN callback_origin TEXT;
-- When to try that next. Set by the commit that ends the job, and null once no try is left to make.
ALTER TABLE jobs ADD COLUMN callback_due_at INTEGER;
CREATE INDEX callbacks_due ON jobs (callback_due_at) WHERE callback_due_at IS NOT NULL;

CREATE INDEX jobs_by_name ON jobs (owner, name, seq) WHERE name IS NOT NULL;

-- What its object takes. For those stored before this, that is without the labels.
ALTER TABLE matrices ADD COLUMN bytes INTEGER NOT NULL DEFAULT 0;
UPDATE matrices SET bytes = coalesce(length(object), json_extract(info, '$.bytes'), 0);
CREATE INDEX matrices_by_owner ON matrices (owner, bytes);
