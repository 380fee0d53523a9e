-- JSON: the rounds of runs that a study has added to its first. The runs are numbered on through them.
ALTER TABLE jobs ADD COLUMN rounds TEXT NOT NULL DEFAULT '[]';
