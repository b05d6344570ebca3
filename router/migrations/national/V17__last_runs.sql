-- One row.
CREATE TABLE last_runs (
    only_row         boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    -- When this record began. Work that has never been done is late only some time after it.
    kept_since       timestamptz NOT NULL DEFAULT now(),
    -- The moment that the newest finished backup holds.
    backup_taken_at  timestamptz,
    -- Null while the nightly job is off.
    nightly_on_since timestamptz
);
INSERT INTO last_runs DEFAULT VALUES;

-- The last heartbeat of each serving process.
CREATE TABLE processes (
    id           uuid PRIMARY KEY,
    roles        text[] NOT NULL,
    runs_nightly boolean NOT NULL,
    -- Names and times only: an error's text could quote a record.
    failing_jobs jsonb NOT NULL,
    seen_at      timestamptz NOT NULL DEFAULT now()
);

-- When it was last asked to run: sent, mapped, confirmed, or undone again. Retries do not move it.
ALTER TABLE uploads ADD queued_at timestamptz NOT NULL DEFAULT now();
