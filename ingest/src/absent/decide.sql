-- Stores one decision for the children $2, whose records are at the versions $3.
INSERT INTO upload_absences (upload_id, pen, seen, left_on, leaving_reason, carried_out)
SELECT $1, pen, seen, $4, $5, $6 FROM unnest($2::text[], $3::integer[]) AS decided (pen, seen)
ON CONFLICT (upload_id, pen)
DO UPDATE SET seen = excluded.seen, left_on = excluded.left_on, leaving_reason = excluded.leaving_reason,
              carried_out = excluded.carried_out
