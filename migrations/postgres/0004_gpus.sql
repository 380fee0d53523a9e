-- The changes of ../sqlite/0004_gpus.sql, which explains them.

ALTER TABLE tasks ADD COLUMN gpu_memory BIGINT NOT NULL DEFAULT 0;
ALTER TABLE tasks ADD COLUMN needs_gpu BIGINT NOT NULL DEFAULT 0;
CREATE INDEX tasks_for_gpus ON tasks (state, gpu_memory) WHERE gpu_memory > 0;

CREATE TABLE gpus (
    memory  BIGINT PRIMARY KEY,
    seen_at BIGINT NOT NULL
);
