-- Whose data this is, so that a mistake in the shard map is refused.
CREATE TABLE shard (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    state    text NOT NULL,
    -- The key generations that its secrets are under. They differ only during a rotation.
    oldest_key integer NOT NULL DEFAULT 1,
    newest_key integer NOT NULL DEFAULT 1
);

CREATE TABLE districts (
    district_code text COLLATE "C" PRIMARY KEY,
    name          text NOT NULL,
    data_version  integer NOT NULL
);

-- A school's row is also the lock for its students: every write to them takes it first.
CREATE TABLE schools (
    udise_code    text COLLATE "C" PRIMARY KEY,
    name          text NOT NULL,
    district_code text COLLATE "C" NOT NULL,
    block         text,
    pincode       text,
    provisional   boolean NOT NULL,
    data_version  integer NOT NULL,
    created_at    timestamptz NOT NULL DEFAULT now(),
    updated_at    timestamptz NOT NULL DEFAULT now(),
    -- An old code stays as an alias: its row is closed, and names the new one.
    closed        boolean NOT NULL,
    recoded_to    text COLLATE "C"
);
CREATE INDEX schools_by_district ON schools (district_code, udise_code);
CREATE INDEX schools_recoded ON schools (udise_code) WHERE recoded_to IS NOT NULL;

-- Fixed-width columns come first, widest first, so that no bytes go to alignment.
CREATE TABLE students (
    created_at        timestamptz NOT NULL,
    updated_at        timestamptz NOT NULL,
    scholarship_paise bigint,
    data_version      integer NOT NULL,
    date_of_birth     date NOT NULL,
    enrollment_date   date,
    current_class     smallint NOT NULL,
    aadhaar_last_four smallint,
    academic_year     smallint NOT NULL,
    -- The previous_* columns are the child's last closed year. They travel with the record, so
    -- that a child who leaves school in another state is still traced to a district.
    previous_year     smallint,
    previous_class    smallint,
    cwsn              boolean,
    midday_meal       boolean,
    free_textbooks    boolean,
    uniform_received  boolean,
    upload_id         uuid,
    pen               text COLLATE "C" PRIMARY KEY,
    school_udise_code text COLLATE "C" NOT NULL,
    district_code     text COLLATE "C" NOT NULL,
    status            text NOT NULL,
    gender            text NOT NULL,
    category          text,
    full_name         text NOT NULL,
    father_name       text,
    mother_name       text,
    guardian_name     text,
    section           text,
    admission_number  text COLLATE "C",
    udise_pen         text COLLATE "C",
    apaar_id          text COLLATE "C",
    aadhaar_digest    bytea,
    mobile_sealed     bytea,
    mobile_digest     bytea,
    previous_school   text COLLATE "C",
    previous_district text COLLATE "C",
    merged_into       text COLLATE "C",
    consents          jsonb,
    updated_by        text NOT NULL,
    name_spelling     text COLLATE "C" NOT NULL,
    name_keys         text[] COLLATE "C" NOT NULL
);
CREATE UNIQUE INDEX students_by_udise_pen ON students (udise_pen) WHERE udise_pen IS NOT NULL;
CREATE UNIQUE INDEX students_by_aadhaar ON students (aadhaar_digest) WHERE aadhaar_digest IS NOT NULL;
CREATE INDEX students_by_apaar_id ON students (apaar_id) WHERE apaar_id IS NOT NULL;
CREATE INDEX students_by_school ON students (school_udise_code, name_spelling, date_of_birth);
-- Spreadsheets drop leading zeros, so 0101 and 101 are one number. Real schools repeat numbers.
CREATE INDEX students_by_admission
    ON students ((school_udise_code || upper(ltrim(admission_number, '0'))))
    WHERE admission_number IS NOT NULL;
CREATE INDEX students_by_name_key ON students USING gin (name_keys);

-- The versions that updates replaced. A migration that alters students must alter this alike.
CREATE TABLE student_versions (
    LIKE students,
    PRIMARY KEY (pen, data_version)
);

-- The last word on which blocks of PEN serials are taken.
CREATE TABLE pen_blocks (
    year  smallint NOT NULL,
    block integer NOT NULL,
    PRIMARY KEY (year, block)
);

-- Written with a chunk's records, so that a chunk repeated after a crash gets the same answer.
CREATE TABLE upload_chunks (
    upload_id      uuid NOT NULL,
    chunk          integer NOT NULL,
    results_sealed bytea NOT NULL,
    created_at     timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (upload_id, chunk)
);
ALTER TABLE upload_chunks ALTER results_sealed SET STORAGE EXTERNAL;

CREATE TABLE idempotency_keys (
    key_digest     bytea PRIMARY KEY,
    request_digest bytea NOT NULL,
    pen            text NOT NULL,
    created_at     timestamptz NOT NULL DEFAULT now()
);
