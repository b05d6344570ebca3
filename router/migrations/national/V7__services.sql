-- The sums of the shards' `shares`. A period is a day, SCHEME/PERIOD, or empty for the present state of things.
CREATE TABLE figures (
    topic         text COLLATE "C" NOT NULL,
    period        text COLLATE "C" NOT NULL,
    state         text COLLATE "C" NOT NULL,
    district_code text COLLATE "C" NOT NULL,
    measure       text COLLATE "C" NOT NULL,
    value         bigint NOT NULL,
    PRIMARY KEY (topic, period, state, district_code, measure)
) WITH (fillfactor = 70);

-- For counting the schools with no pupils or one teacher, which no single event can tell.
CREATE TABLE school_sizes (
    open          integer NOT NULL,
    teachers      integer NOT NULL,
    pupils        integer NOT NULL,
    state         text COLLATE "C" NOT NULL,
    district_code text COLLATE "C" NOT NULL,
    udise_code    text COLLATE "C" NOT NULL,
    PRIMARY KEY (state, district_code, udise_code)
) WITH (fillfactor = 85);

CREATE TABLE schemes (
    code   text COLLATE "C" PRIMARY KEY,
    scheme jsonb NOT NULL
);

-- The revision of each state's day of meals that the receiver last took.
CREATE TABLE meal_exports (
    day      text COLLATE "C" NOT NULL,
    state    text COLLATE "C" NOT NULL,
    revision bigint NOT NULL,
    PRIMARY KEY (day, state)
);
