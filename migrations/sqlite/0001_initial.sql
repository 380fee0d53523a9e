-- Times are milliseconds since the Unix epoch. Columns marked JSON hold what the API shows.
-- An owner is the hash of an API key, or empty without keys.

-- One row. Objects are kept under its id, so that no other installation sweeps them away.
CREATE TABLE installation (
    id          TEXT NOT NULL,
    -- 1 once the storage holds this installation's marker.
    has_storage INTEGER NOT NULL DEFAULT 0
);
INSERT INTO installation (id) VALUES (lower(hex(randomblob(8))));

-- Uploaded matrices and computed factors. A row's content never changes.
CREATE TABLE matrices (
    seq        INTEGER PRIMARY KEY AUTOINCREMENT,
    id         TEXT NOT NULL UNIQUE,
    owner      TEXT NOT NULL,
    -- uploaded: kept until deleted. attached: kept while a job uses it.
    -- deleted: hidden, and kept while a job uses it.
    state      TEXT NOT NULL CHECK (state IN ('uploaded', 'attached', 'deleted')),
    info       TEXT NOT NULL, -- JSON
    created_at INTEGER NOT NULL,
    -- A small object lives here. NULL means that it is in the storage, under the id.
    object     BLOB
);
CREATE INDEX uploads_by_owner ON matrices (owner, seq) WHERE state = 'uploaded';

CREATE TABLE jobs (
    seq              INTEGER PRIMARY KEY AUTOINCREMENT,
    id               TEXT NOT NULL UNIQUE,
    owner            TEXT NOT NULL,
    name             TEXT,
    status           TEXT NOT NULL
                     CHECK (status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')),
    params           TEXT NOT NULL, -- JSON
    matrix           TEXT NOT NULL, -- JSON
    progress         TEXT,          -- JSON
    result           TEXT,          -- JSON
    warnings         TEXT NOT NULL, -- JSON
    error            TEXT,          -- JSON
    attempts         INTEGER NOT NULL DEFAULT 0,
    cancel_requested INTEGER NOT NULL DEFAULT 0,
    runs             INTEGER NOT NULL,
    runs_finished    INTEGER NOT NULL DEFAULT 0,
    -- The run whose trace is the job's.
    shown_run        INTEGER NOT NULL DEFAULT 0,
    -- An estimate of the bytes that the task which concludes it needs.
    memory_to_end    INTEGER NOT NULL,
    idempotency_key  TEXT,
    request_digest   TEXT,
    created_at       INTEGER NOT NULL,
    started_at       INTEGER,
    finished_at      INTEGER
);
CREATE INDEX jobs_by_status ON jobs (status, seq);
CREATE INDEX jobs_by_owner ON jobs (owner, seq);
CREATE INDEX jobs_by_owner_and_status ON jobs (owner, status, seq);
CREATE INDEX jobs_by_end ON jobs (finished_at) WHERE finished_at IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_key ON jobs (owner, idempotency_key) WHERE idempotency_key IS NOT NULL;

-- The queue: what there is to do for the jobs that have not ended. A job has a task for each of its
-- runs, numbered from 0. If it has several, or is cut short, one more concludes it from their
-- outcomes. That one's seq is minus the job's, which puts it at the front.
CREATE TABLE tasks (
    seq         INTEGER PRIMARY KEY AUTOINCREMENT,
    job_id      TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    number      INTEGER NOT NULL,
    state       TEXT NOT NULL DEFAULT 'queued' CHECK (state IN ('queued', 'running', 'done')),
    -- An estimate of the milliseconds that the whole job takes.
    cost        INTEGER NOT NULL,
    memory      INTEGER NOT NULL,
    -- While it runs: what its worker must show to write, and until when no other may take it.
    token       TEXT,
    lease_until INTEGER,
    -- How many leases on it have run out, and how many of those since it last ran for long.
    losses      INTEGER NOT NULL DEFAULT 0,
    crashes     INTEGER NOT NULL DEFAULT 0,
    checkpoint  TEXT, -- JSON: how far it has come
    outcome     TEXT, -- JSON: what it has found, by its end or its checkpoint
    UNIQUE (job_id, number)
);
CREATE INDEX tasks_in_order ON tasks (state, seq);
CREATE INDEX tasks_by_cost ON tasks (state, cost, seq);
CREATE INDEX tasks_by_job ON tasks (job_id, state);

-- A job's inputs (matrix, w0, ...) and outputs (w, h). Until it ends, also the latest factors of
-- each run (w/0, h/0, w/1, ...).
CREATE TABLE job_matrices (
    job_id    TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    role      TEXT NOT NULL,
    matrix_id TEXT NOT NULL REFERENCES matrices (id),
    PRIMARY KEY (job_id, role)
) WITHOUT ROWID;
CREATE INDEX job_matrices_by_matrix ON job_matrices (matrix_id);

-- A run's trace, in the batches in which it was recorded.
CREATE TABLE trace_batches (
    job_id         TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    run            INTEGER NOT NULL,
    last_iteration INTEGER NOT NULL,
    points         TEXT NOT NULL, -- JSON
    PRIMARY KEY (job_id, run, last_iteration)
);

CREATE TABLE surveys (
    job_id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
    survey TEXT NOT NULL -- JSON
);
