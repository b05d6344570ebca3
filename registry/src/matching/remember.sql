WITH given AS (
    SELECT * FROM unnest($2::bytea[], $3::text[], $4::boolean[]) AS given (row_digest, pen, created)
), overruled AS (
    DELETE FROM match_answers
    WHERE row_digest = ANY($2) AND upload_id <> $1
      AND (row_digest, pen) NOT IN (SELECT row_digest, pen FROM given)
)
INSERT INTO match_answers (upload_id, row_digest, pen, created)
SELECT $1, row_digest, pen, created FROM given
ON CONFLICT DO NOTHING
