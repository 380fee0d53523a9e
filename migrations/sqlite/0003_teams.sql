-- JSON: a run's last trace point since it was claimed. Here, so that it needs no lock on the job.
ALTER TABLE tasks ADD COLUMN progress TEXT;

CREATE INDEX jobs_stopping ON jobs (id) WHERE cancel_requested = 1 AND finished_at IS NULL;
