-- Saves the copies $1 on the shard whose school codes begin with one of $2, unless it has later ones.
INSERT INTO incoming_transfers AS known
SELECT id, pen, status, from_school, from_district, to_school, to_district, class, academic_year, requested_by,
       decided_by, created_at, updated_at, date, revision, listed AND left(to_school, 2) = ANY($2)
FROM jsonb_populate_recordset(NULL::incoming_transfers, $1)
ON CONFLICT (id) DO UPDATE
SET (status, from_school, from_district, to_school, to_district, class, academic_year, decided_by, updated_at,
     date, revision, listed)
  = (excluded.status, excluded.from_school, excluded.from_district, excluded.to_school, excluded.to_district,
     excluded.class, excluded.academic_year, excluded.decided_by, excluded.updated_at,
     excluded.date, excluded.revision, excluded.listed)
WHERE known.revision < excluded.revision
