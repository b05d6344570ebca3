CREATE TABLE key_state (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    in_use   integer NOT NULL DEFAULT 1,
    -- False while something stored may be under earlier keys.
    finished boolean NOT NULL DEFAULT true
);
INSERT INTO key_state DEFAULT VALUES;

CREATE TABLE accounts (
    id               uuid PRIMARY KEY,
    -- Null for a program, which has a secret in place of a password.
    email            text UNIQUE,
    name             text NOT NULL,
    role             text NOT NULL,
    scope            text NOT NULL,
    state            text,
    active           boolean NOT NULL DEFAULT true,
    -- A token holds the epoch that it was issued in. Raising it ends them all.
    epoch            integer NOT NULL DEFAULT 0,
    password_hash    text,
    secret_digest    bytea,
    totp_sealed      bytea,
    totp_confirmed   boolean NOT NULL DEFAULT false,
    -- The time step of the last code taken.
    totp_step        bigint NOT NULL DEFAULT 0,
    recovery_digests bytea[] NOT NULL DEFAULT '{}',
    link_digest      bytea UNIQUE,
    link_asked_at    timestamptz NOT NULL DEFAULT '-infinity',
    link_expires_at  timestamptz,
    created_at       timestamptz NOT NULL DEFAULT now(),
    last_login_at    timestamptz
);
CREATE INDEX accounts_by_scope ON accounts (scope);
CREATE INDEX accounts_by_state ON accounts (state, id);

-- By a digest of what is being guessed at.
CREATE TABLE sign_in_attempts (
    key        bytea PRIMARY KEY,
    attempts   integer NOT NULL,
    not_before timestamptz NOT NULL
);
CREATE INDEX sign_in_attempts_by_time ON sign_in_attempts (not_before);

-- Tokens of `key`, a token's id or an account's, have ended if their epoch is below `epoch`.
CREATE TABLE revocations (
    id    bigint PRIMARY KEY,
    key   uuid NOT NULL,
    epoch integer NOT NULL
);

-- Requests for a child of another school, today, whose PEN and birth date did not go together.
CREATE TABLE wrong_birth_dates (
    scope  text PRIMARY KEY,
    day    date NOT NULL,
    misses integer NOT NULL
);

-- The state, district and school are the child's when the request was made.
CREATE TABLE erasures (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    pen          text COLLATE "C" NOT NULL,
    state        text NOT NULL,
    district     text NOT NULL,
    school       text NOT NULL,
    status       text NOT NULL DEFAULT 'requested',
    -- Emptied by the erasure, as it may name the child.
    reason       text,
    requested_by text NOT NULL,
    decider      jsonb,
    created_at   timestamptz NOT NULL DEFAULT now(),
    updated_at   timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX erasures_open ON erasures (pen) WHERE status IN ('requested', 'approved');
CREATE INDEX erasures_by_area ON erasures (status, state, district, id);
