ALTER TABLE students ADD state_student_id text COLLATE "C", ADD left_on date, ADD leaving_reason text,
    ADD started_on date, ADD undone boolean;
ALTER TABLE student_versions ADD state_student_id text COLLATE "C", ADD left_on date, ADD leaving_reason text,
    ADD started_on date, ADD undone boolean;
ALTER TABLE departures ADD state_student_id text COLLATE "C", ADD left_on date, ADD leaving_reason text,
    ADD started_on date, ADD undone boolean;

-- Years that were closed before this have no dates. Their fields are in student_versions, at data_version.
ALTER TABLE past_enrolments ADD started_on date, ADD ended_on date, ADD end_reason text, ADD fields jsonb;

-- An enrolment that a later one of the same year followed. No figure counts it.
-- A migration that alters past_enrolments must alter this alike.
CREATE TABLE ended_enrolments (
    LIKE past_enrolments,
    PRIMARY KEY (pen, academic_year, school_udise_code, data_version)
);
CREATE INDEX ended_enrolments_by_school ON ended_enrolments (school_udise_code, academic_year);
CALL refuse_old_writers_on('ended_enrolments');
