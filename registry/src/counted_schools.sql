-- The schools that an area had on the day $1, or has now if that is null, each under all its codes.
WITH RECURSIVE counted AS (
    SELECT udise_code AS code, udise_code, name, stay.district_code, stay.block_code, stay.cluster_code
    FROM school_areas AS stay,
         LATERAL (SELECT name, recoded_to FROM schools WHERE schools.udise_code = stay.udise_code OFFSET 0) AS school
    WHERE {within} AND CASE WHEN $1::date IS NULL THEN until = 'infinity' ELSE since <= $1 AND $1 < until END
      AND NOT EXISTS (SELECT FROM schools AS successor WHERE successor.udise_code = school.recoded_to OFFSET 0)
    UNION ALL
    SELECT old.code, udise_code, name, district_code, block_code, cluster_code
    FROM counted, LATERAL (SELECT udise_code AS code FROM schools WHERE recoded_to = counted.code OFFSET 0) AS old
)
SELECT * FROM counted
