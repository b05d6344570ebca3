-- Tells a wrong key file from the right one before anything is written with it.
CREATE TABLE key_fingerprints (
    key         text PRIMARY KEY,
    fingerprint bytea NOT NULL
);

CREATE TABLE uploads (
    id             uuid PRIMARY KEY,
    kind           text NOT NULL,
    status         text NOT NULL DEFAULT 'queued',
    sender         jsonb NOT NULL,
    scope          text NOT NULL,
    file_name      text NOT NULL,
    file_bytes     integer NOT NULL,
    settings       jsonb NOT NULL,
    survey_sealed  bytea,
    estimated_rows integer,
    created        integer NOT NULL DEFAULT 0,
    updated        integer NOT NULL DEFAULT 0,
    unchanged      integer NOT NULL DEFAULT 0,
    rejected       integer NOT NULL DEFAULT 0,
    warned         integer NOT NULL DEFAULT 0,
    waiting_for    text[] NOT NULL DEFAULT '{}',
    failure        jsonb,
    -- A running job belongs to `worker` until `due_at`; a queued one may start at `due_at`.
    worker         uuid,
    due_at         timestamptz NOT NULL DEFAULT now(),
    -- Starts since the last progress. It stops a job that brings its process down.
    attempts       integer NOT NULL DEFAULT 0,
    created_at     timestamptz NOT NULL DEFAULT now(),
    finished_at    timestamptz,
    -- The owner and id of the draft that it was made from.
    draft          text UNIQUE,
    -- Its file, results and sample values have been deleted.
    expired        boolean NOT NULL DEFAULT false
);
CREATE INDEX uploads_due ON uploads (due_at) WHERE status IN ('queued', 'running');
CREATE INDEX uploads_by_scope ON uploads (scope, id);
CREATE INDEX uploads_kept ON uploads (created_at) WHERE NOT expired;

-- In pieces, so that no connection ever buffers a whole file.
CREATE TABLE upload_files (
    upload_id    uuid NOT NULL REFERENCES uploads ON DELETE CASCADE,
    piece        integer NOT NULL,
    piece_sealed bytea NOT NULL,
    PRIMARY KEY (upload_id, piece)
);
ALTER TABLE upload_files ALTER piece_sealed SET STORAGE EXTERNAL;

-- A file on its way in. Its id is the sender's own choice, so it counts only with its owner.
CREATE TABLE draft_pieces (
    owner        text NOT NULL,
    draft        uuid NOT NULL,
    start        integer NOT NULL,
    length       integer NOT NULL,
    piece_sealed bytea NOT NULL,
    created_at   timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (owner, draft, start)
);
ALTER TABLE draft_pieces ALTER piece_sealed SET STORAGE EXTERNAL;

CREATE TABLE upload_results (
    upload_id   uuid NOT NULL REFERENCES uploads ON DELETE CASCADE,
    chunk       integer NOT NULL,
    rows_sealed bytea NOT NULL,
    PRIMARY KEY (upload_id, chunk)
);
ALTER TABLE upload_results ALTER rows_sealed SET STORAGE EXTERNAL;

-- An upload changes only its own rows, which it does not read: a resumed upload must see the layouts that it started with.
CREATE TABLE confirmed_layouts (
    scope        text NOT NULL,
    kind         text NOT NULL,
    fingerprint  text NOT NULL,
    upload_id    uuid NOT NULL,
    layout       jsonb NOT NULL,
    confirmed_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (scope, kind, fingerprint, upload_id)
);

CREATE TABLE webhooks (
    upload_id  uuid PRIMARY KEY REFERENCES uploads ON DELETE CASCADE,
    url        text NOT NULL,
    status     text NOT NULL DEFAULT 'pending',
    attempts   integer NOT NULL DEFAULT 0,
    due_at     timestamptz NOT NULL DEFAULT now(),
    last_error text
);
CREATE INDEX webhooks_due ON webhooks (due_at) WHERE status = 'pending';
