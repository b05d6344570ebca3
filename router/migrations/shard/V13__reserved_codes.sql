-- The code that a school of another state is moving to. Its row in schools is closed until the
-- children have arrived, so that no roster can register them a second time.
CREATE TABLE reserved_codes (
    udise_code     text COLLATE "C" PRIMARY KEY,
    -- The row was there before, so it is reopened and not deleted if the move is refused.
    was_registered boolean NOT NULL
);
CALL refuse_old_writers_on('reserved_codes');

CREATE INDEX schools_closed ON schools (udise_code) WHERE closed;
CREATE INDEX scholarship_runs_approving ON scholarship_runs (id) WHERE status = 'approving';
