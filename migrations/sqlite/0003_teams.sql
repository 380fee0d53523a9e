-- JSON: a run's last trace point since it was claimed. Here, so that it needs no lock on the job.
ALTER TABLE tasks ADD COLUMN progress TEXT;
