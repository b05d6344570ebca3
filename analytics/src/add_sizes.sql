INSERT INTO school_sizes AS known
SELECT open, teachers, pupils, $1, district, school
FROM unnest($2::text[], $3::text[], $4::bigint[], $5::bigint[], $6::bigint[]) AS given (district, school, open, teachers, pupils)
ON CONFLICT (state, district_code, udise_code) DO UPDATE
SET open     = known.open + excluded.open,
    teachers = known.teachers + excluded.teachers,
    pupils   = known.pupils + excluded.pupils
