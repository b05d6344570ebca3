-- Adds the differences that fixes made to an upload's counts, and counts the rows that are set aside.
UPDATE uploads
SET created = created + $2, updated = updated + $3, unchanged = unchanged + $4,
    rejected = rejected + $5, warned = warned + $6, held = held + $7,
    (set_aside, held_aside) = (
        SELECT count(*), count(*) FILTER (WHERE fix.held)
        FROM upload_fixes AS fix WHERE fix.upload_id = $1 AND fix.set_aside)
WHERE id = $1
