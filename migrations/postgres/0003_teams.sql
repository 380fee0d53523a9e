-- The changes of ../sqlite/0003_teams.sql, which explains them.

ALTER TABLE tasks ADD COLUMN progress TEXT;
