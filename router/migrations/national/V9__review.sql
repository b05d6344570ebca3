ALTER TABLE uploads
    -- Those of the refused rows that wait for a person to say which child they are.
    ADD held integer NOT NULL DEFAULT 0,
    -- Rows may have been written, so it is too late to ask which year the file is for.
    ADD begun boolean NOT NULL DEFAULT false,
    -- The chunks that have been numbered for marking absent children as left.
    ADD leaving_chunks integer NOT NULL DEFAULT 0;

-- A confirmed preview's results are the plan of its real run, which replaces them chunk by chunk.
ALTER TABLE upload_results ADD planned boolean NOT NULL DEFAULT false;

-- What was decided about a child who is absent from a file. With no date, the child is kept.
CREATE TABLE upload_absences (
    upload_id      uuid NOT NULL REFERENCES uploads ON DELETE CASCADE,
    pen            text NOT NULL,
    left_on        date,
    leaving_reason text,
    -- The version of the child's record when it was decided.
    seen           integer NOT NULL,
    -- The child has been marked as left, and the row only counts that.
    carried_out    boolean NOT NULL,
    PRIMARY KEY (upload_id, pen),
    CHECK ((left_on IS NULL) = (leaving_reason IS NULL))
);
CREATE INDEX upload_absences_by_pen ON upload_absences (pen);

-- When a real run first used the layout. The first release also remembered those of previews. They
-- are kept for its uploads, which must be read the same way every time.
ALTER TABLE confirmed_layouts ADD used_at timestamptz;
UPDATE confirmed_layouts SET used_at = confirmed_at
WHERE NOT EXISTS (SELECT FROM uploads WHERE id = upload_id AND settings @> '{"dry_run": true}');
