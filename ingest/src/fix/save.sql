-- Stores a fix if it is still at revision $4, which is 0 for a new one.
INSERT INTO upload_fixes (upload_id, sheet, row_number, revision, fix_sealed, set_aside, held, pending, pen, fixed_in)
SELECT $1, $2, $3, $4 + 1, $5, $6, $7, $8, $9, $10
WHERE $4 = coalesce((SELECT revision FROM upload_fixes WHERE upload_id = $1 AND sheet = $2 AND row_number = $3), 0)
ON CONFLICT (upload_id, row_number, sheet) DO UPDATE
SET revision = excluded.revision, fix_sealed = excluded.fix_sealed, set_aside = excluded.set_aside,
    held = excluded.held, pending = excluded.pending, pen = excluded.pen, fixed_in = excluded.fixed_in
