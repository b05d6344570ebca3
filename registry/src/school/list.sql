WHERE udise_code > $1 AND recoded_to IS NULL
  AND ($2::text IS NULL OR district_code = $2)
  AND ($3::text IS NULL OR district_code = $3)
  AND ($4::text IS NULL OR udise_code = $4)
  AND ($6::boolean IS NULL OR (NOT closed AND $6 = EXISTS (
      SELECT FROM students
      WHERE school_udise_code = udise_code AND status = 'active' AND academic_year >= $7 OFFSET 0)))
  AND ($8::text IS NULL OR school_words(name) @@ lower($8)::tsquery)
  AND ($9::text IS NULL OR (NOT closed AND CASE
      WHEN $9 = 'no_pupils' THEN NOT EXISTS (
          SELECT FROM students WHERE school_udise_code = udise_code AND status = 'active' OFFSET 0)
      WHEN $9 = 'no_teacher' THEN NOT EXISTS (
          SELECT FROM teachers WHERE school_udise_code = udise_code AND body ->> 'service' = 'serving' OFFSET 0)
      WHEN $9 = 'one_teacher' THEN 1 = (
          SELECT count(*) FROM teachers WHERE school_udise_code = udise_code AND body ->> 'service' = 'serving')
      ELSE profile ->> $9 IN ('0', 'false')
          AND ($9, coalesce(profile ->> 'school_type', '')) NOT IN (('girls_toilets', 'boys'), ('boys_toilets', 'girls'))
  END))
  AND ($10::jsonb = '{}' OR profile @> $10)
  -- Asked once, so that a state that has sent no teachers is not searched school by school.
  AND ($9 IS DISTINCT FROM 'one_teacher' OR EXISTS (SELECT FROM teachers))
ORDER BY udise_code LIMIT $5
