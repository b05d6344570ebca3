-- A word such as "Pending", or zeros, is no id.
CREATE UNIQUE INDEX students_by_state_id ON students (state_student_id) WHERE state_student_id ~ '[1-9]';

-- Which child a person said that a held row is about, so that the row is not held again.
CREATE TABLE match_answers (
    upload_id  uuid NOT NULL,
    -- The answer was "new child", and this is the child that it created.
    created    boolean NOT NULL,
    -- A keyed digest of the row's school and of the details that identify its child.
    row_digest bytea NOT NULL,
    pen        text COLLATE "C" NOT NULL,
    PRIMARY KEY (row_digest, pen)
);
CREATE INDEX match_answers_by_pen ON match_answers (pen);
CALL refuse_old_writers_on('match_answers');
