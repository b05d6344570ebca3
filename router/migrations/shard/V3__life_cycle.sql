CREATE INDEX students_out_of_school ON students (previous_year, previous_district, pen)
    WHERE status IN ('released', 'left', 'passed_out');

-- A closed year of a child. It stays on the school's shard wherever the child goes.
CREATE TABLE past_enrolments (
    pen               text COLLATE "C" NOT NULL,
    academic_year     smallint NOT NULL,
    school_udise_code text COLLATE "C" NOT NULL,
    district_code     text COLLATE "C" NOT NULL,
    current_class     smallint NOT NULL,
    gender            text NOT NULL,
    category          text,
    cwsn              boolean NOT NULL,
    midday_meal       boolean NOT NULL,
    free_textbooks    boolean NOT NULL,
    uniform_received  boolean NOT NULL,
    has_aadhaar       boolean NOT NULL,
    scholarship_paise bigint NOT NULL,
    repeater          boolean NOT NULL,
    outcome           text NOT NULL,
    -- The record's version before the year was closed, which undoing goes back to.
    data_version      integer NOT NULL,
    PRIMARY KEY (pen, academic_year)
);
CREATE INDEX past_enrolments_by_school ON past_enrolments (school_udise_code, academic_year);

-- Who is counted in which year: enrolled students, and closed years.
CREATE VIEW enrolments AS
SELECT pen, academic_year, school_udise_code, district_code, current_class, gender, category,
       cwsn IS TRUE AS cwsn, midday_meal IS TRUE AS midday_meal, free_textbooks IS TRUE AS free_textbooks,
       uniform_received IS TRUE AS uniform_received, aadhaar_digest IS NOT NULL AS has_aadhaar,
       coalesce(scholarship_paise, 0) AS scholarship_paise,
       (previous_year = academic_year - 1 AND previous_class = current_class) IS TRUE AS repeater,
       NULL::text AS outcome, data_version
FROM students WHERE status = 'active'
UNION ALL
SELECT * FROM past_enrolments;

-- An area is a scope in text: school:09251234567, district:0925 or state:UP.
CREATE TABLE certifications (
    area text NOT NULL,
    year smallint NOT NULL,
    PRIMARY KEY (area, year)
);

CREATE TABLE certification_log (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    area    text NOT NULL,
    year    smallint NOT NULL,
    action  text NOT NULL,
    reason  text,
    done_by text NOT NULL,
    done_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX certification_log_by_area ON certification_log (area, year);

-- On the shard that the child is leaving. A row that is 'moving' is the durable intent of a move.
CREATE TABLE transfers (
    id            uuid PRIMARY KEY,
    pen           text COLLATE "C" NOT NULL,
    status        text NOT NULL,
    from_school   text COLLATE "C" NOT NULL,
    from_district text COLLATE "C" NOT NULL,
    to_school     text COLLATE "C",
    to_district   text COLLATE "C",
    class         smallint,
    academic_year smallint,
    recode        boolean NOT NULL,
    requested_by  text NOT NULL,
    decided_by    text,
    created_at    timestamptz NOT NULL,
    updated_at    timestamptz NOT NULL,
    -- The record's version that the decision wrote.
    data_version  integer
);
CREATE INDEX transfers_by_pen ON transfers (pen);
CREATE INDEX transfers_by_status ON transfers (status, id);
CREATE INDEX transfers_by_origin ON transfers (from_district, from_school);
CREATE INDEX transfers_by_destination ON transfers (to_district, to_school);

-- Moves that this shard has received, so that a repeated step does nothing.
CREATE TABLE arrivals (transfer_id uuid PRIMARY KEY);

-- On a PEN's own shard: where the record went, as of which of its versions.
CREATE TABLE pointers (
    pen          text COLLATE "C" PRIMARY KEY,
    state        text NOT NULL,
    data_version integer NOT NULL
);

-- A child as the old school last knew them, so that its next upload does not create them again.
-- A migration that alters students must alter this alike.
CREATE TABLE departures (
    LIKE students,
    PRIMARY KEY (school_udise_code, pen)
);
CREATE INDEX departures_by_pen ON departures (pen);
