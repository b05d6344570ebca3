-- A digest of all that confirming upload $1 would carry out.
SELECT left(encode(sha256(convert_to(concat_ws(' ',
    extract(epoch FROM finished_at),
    (SELECT sum(revision + 1) FROM upload_fixes WHERE upload_id = id),
    (SELECT string_agg(concat(pen, left_on, leaving_reason), ',' ORDER BY pen)
     FROM upload_absences WHERE upload_id = id AND left_on IS NOT NULL)
), 'UTF8')), 'hex'), 16) AS revision
FROM uploads WHERE id = $1
