-- What one run needs on a GPU. Zero for a task that belongs on the CPU.
ALTER TABLE tasks ADD COLUMN gpu_memory INTEGER NOT NULL DEFAULT 0;
-- 1 if its job has device=gpu, so that the CPU will not do instead.
ALTER TABLE tasks ADD COLUMN needs_gpu INTEGER NOT NULL DEFAULT 0;
CREATE INDEX tasks_for_gpus ON tasks (state, gpu_memory) WHERE gpu_memory > 0;

-- The memory of each worker's largest GPU, and when that was last reported.
CREATE TABLE gpus (
    memory  INTEGER PRIMARY KEY,
    seen_at INTEGER NOT NULL
);
