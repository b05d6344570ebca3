-- Schools whose students were all written by one run of an upload. Any other write of a student
-- deletes the school's row, under the school's lock.
CREATE TABLE sole_writers (
    run               uuid NOT NULL,
    school_udise_code text COLLATE "C" PRIMARY KEY
);
CALL refuse_old_writers_on('sole_writers');
