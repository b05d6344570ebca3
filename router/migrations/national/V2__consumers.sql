-- How far each consumer has applied each state's change log.
CREATE TABLE consumer_positions (
    consumer text NOT NULL,
    state    text NOT NULL,
    position bigint NOT NULL,
    -- When the batch at that position was written.
    written_at timestamptz,
    PRIMARY KEY (consumer, state)
);

-- Events that a consumer can never apply. They stay until an operator clears them.
CREATE TABLE set_aside (
    consumer   text NOT NULL,
    state      text NOT NULL,
    place      text NOT NULL,
    reason     text NOT NULL,
    payload    bytea NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (consumer, state, place)
);

CREATE TABLE enrolment (
    state             text COLLATE "C" NOT NULL,
    district_code     text COLLATE "C" NOT NULL,
    academic_year     smallint NOT NULL,
    -- False for students enrolled now, and true for those whose year has been closed.
    closed            boolean NOT NULL,
    class             smallint NOT NULL,
    gender            text COLLATE "C" NOT NULL,
    category          text COLLATE "C" NOT NULL,
    students          bigint NOT NULL,
    cwsn              bigint NOT NULL,
    midday_meal       bigint NOT NULL,
    free_textbooks    bigint NOT NULL,
    uniform_received  bigint NOT NULL,
    with_aadhaar      bigint NOT NULL,
    with_scholarship  bigint NOT NULL,
    scholarship_paise bigint NOT NULL,
    repeaters         bigint NOT NULL,
    passed_out        bigint NOT NULL,
    PRIMARY KEY (state, district_code, academic_year, closed, class, gender, category)
) WITH (fillfactor = 70);

-- A lease, so that one process at a time rebuilds the search index.
CREATE TABLE search_rebuild (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    builder  uuid,
    until    timestamptz NOT NULL DEFAULT '-infinity'
);
INSERT INTO search_rebuild DEFAULT VALUES;
