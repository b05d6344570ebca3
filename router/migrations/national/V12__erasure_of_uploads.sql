-- An erasure under way. All four are emptied when it is done.
ALTER TABLE erasures
    -- What the child is recognised by in uploads, once the record no longer says.
    ADD trace_sealed bytea,
    ADD traced_at timestamptz,
    -- When the records were erased. Later uploads are not searched.
    ADD erased_at timestamptz,
    -- Records of the same child that an upload made, and its undo took back.
    ADD undone_pens text[] NOT NULL DEFAULT '{}';

-- The uploads that it has dealt with.
CREATE TABLE erasure_uploads (
    erasure_id bigint NOT NULL REFERENCES erasures ON DELETE CASCADE,
    upload_id  uuid NOT NULL,
    -- False for one that lists only other districts.
    searched   boolean NOT NULL,
    PRIMARY KEY (erasure_id, upload_id)
);

-- An older process would call an erasure done without its uploads.
CALL refuse_old_writers_on('erasures');

-- Those of an upload's refused rows that have been erased, and so cannot be fixed.
ALTER TABLE uploads ADD erased integer NOT NULL DEFAULT 0;
