-- Refused rows that have been set aside, and those among them that are held.
ALTER TABLE uploads
    ADD set_aside  integer NOT NULL DEFAULT 0,
    ADD held_aside integer NOT NULL DEFAULT 0,
    -- How many chunk numbers its fixes have taken.
    ADD fix_chunks integer NOT NULL DEFAULT 0;

-- What has been done about a refused row. The columns after fix_sealed repeat parts of it, for queries.
CREATE TABLE upload_fixes (
    upload_id  uuid NOT NULL REFERENCES uploads ON DELETE CASCADE,
    -- By name, since another mapping of a preview may read other sheets.
    sheet      text NOT NULL,
    row_number integer NOT NULL,
    revision   integer NOT NULL,
    fix_sealed bytea NOT NULL,
    set_aside  boolean NOT NULL,
    held       boolean NOT NULL,
    -- A write has begun, and its outcome is not yet recorded.
    pending    boolean NOT NULL,
    -- The child that the row made or changed.
    pen        text,
    -- The later upload, of a corrected result workbook, that loaded the row.
    fixed_in   uuid,
    PRIMARY KEY (upload_id, row_number, sheet)
);
CREATE INDEX upload_fixes_pending ON upload_fixes (upload_id) WHERE pending;
CREATE INDEX upload_fixes_by_pen ON upload_fixes (pen) WHERE pen IS NOT NULL;
CREATE INDEX upload_fixes_by_later_upload ON upload_fixes (fixed_in) WHERE fixed_in IS NOT NULL;
