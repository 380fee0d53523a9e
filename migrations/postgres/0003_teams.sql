-- The changes of ../sqlite/0003_teams.sql, which explains them.

ALTER TABLE tasks ADD COLUMN progress TEXT;

CREATE INDEX jobs_stopping ON jobs (id) WHERE cancel_requested = 1 AND finished_at IS NULL;
