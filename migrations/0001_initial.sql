-- Times are milliseconds since the Unix epoch. Columns marked JSON hold what the API shows.

-- Uploaded matrices and computed factors. A row's content never changes.
CREATE TABLE matrices (
    seq        INTEGER PRIMARY KEY AUTOINCREMENT,
    id         TEXT NOT NULL UNIQUE,
    -- uploaded: kept until deleted. attached: kept while a job uses it.
    -- deleted: hidden, and kept while a job uses it.
    state      TEXT NOT NULL CHECK (state IN ('uploaded', 'attached', 'deleted')),
    info       TEXT NOT NULL, -- JSON
    -- A small object lives here. NULL means that it is a file named after the id.
    object     BLOB
);
CREATE INDEX matrices_by_state ON matrices (state, seq);

CREATE TABLE jobs (
    seq              INTEGER PRIMARY KEY AUTOINCREMENT,
    id               TEXT NOT NULL UNIQUE,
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
    cancel_requested BOOLEAN NOT NULL DEFAULT FALSE,
    created_at       INTEGER NOT NULL,
    started_at       INTEGER,
    finished_at      INTEGER
);
CREATE INDEX jobs_by_status ON jobs (status, seq);

-- A job's inputs (matrix, w0, ...) and outputs (w, h).
CREATE TABLE job_matrices (
    job_id    TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    role      TEXT NOT NULL,
    matrix_id TEXT NOT NULL REFERENCES matrices (id),
    PRIMARY KEY (job_id, role)
) WITHOUT ROWID;
CREATE INDEX job_matrices_by_matrix ON job_matrices (matrix_id);

-- A job's trace, in the batches in which it was recorded.
CREATE TABLE trace_batches (
    job_id         TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    last_iteration INTEGER NOT NULL,
    points         TEXT NOT NULL, -- JSON
    PRIMARY KEY (job_id, last_iteration)
);
