-- Children of each level's ages. An area is a scope in text: national, state:UP or district:0925.
CREATE TABLE population (
    area  text NOT NULL,
    year  smallint NOT NULL,
    level text NOT NULL,
    boys  bigint NOT NULL,
    girls bigint NOT NULL,
    PRIMARY KEY (area, year, level)
);

-- Pairs that may be one child. The state, district and school are set where both records share them.
CREATE TABLE duplicates (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    first_pen  text COLLATE "C" NOT NULL,
    second_pen text COLLATE "C" NOT NULL CHECK (first_pen < second_pen),
    evidence   text[] NOT NULL,
    state      text,
    district   text,
    school     text,
    status     text NOT NULL DEFAULT 'open',
    kept_pen   text,
    decided_by text,
    seen_at    timestamptz NOT NULL DEFAULT now(),
    UNIQUE (first_pen, second_pen)
);
CREATE INDEX duplicates_by_area ON duplicates (status, state, district, id);

CREATE TABLE reconciliations (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    only_state  text,
    repair      boolean NOT NULL,
    -- Set for a scheduled run, of which a night has one.
    night       date UNIQUE,
    started_at  timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz
);

CREATE TABLE reconciliation_steps (
    run         bigint NOT NULL REFERENCES reconciliations ON DELETE CASCADE,
    step        text NOT NULL,
    -- A state's letters, or 'all'.
    state       text NOT NULL,
    -- Why the step could not be done; null when it was.
    not_checked text,
    differences bigint NOT NULL,
    repaired    bigint NOT NULL,
    seconds     double precision NOT NULL,
    PRIMARY KEY (run, step, state)
);

CREATE TABLE findings (
    id       bigint GENERATED ALWAYS AS IDENTITY,
    run      bigint NOT NULL REFERENCES reconciliations ON DELETE CASCADE,
    state    text NOT NULL,
    district text,
    finding  jsonb NOT NULL,
    PRIMARY KEY (run, id)
);
