-- Deletes the keys of the students $2, and saves those of the students $3, who were read at the
-- versions $4. If $1, notes all of them as unsearched.
WITH gone AS (
    DELETE FROM blocking_keys WHERE pen = ANY($2) RETURNING pen
), saved AS (
    INSERT INTO blocking_keys (pen, facts, aadhaar, udise_pen, apaar_id, child, father, mother, family, parents)
    SELECT pen, facts, aadhaar, udise_pen, apaar_id, child, father, mother, family, parents
    FROM unnest($3::text[], $4::integer[], $5::bigint[], $6::bigint[], $7::bigint[], $8::bigint[], $9::bigint[],
                $10::bigint[], $11::bigint[], $12::bigint[], $13::bigint[])
        AS given (pen, version, facts, aadhaar, udise_pen, apaar_id, child, father, mother, family, parents)
    -- A record that has changed since, or been erased, is in the log for the next run.
    WHERE version = (SELECT data_version FROM students WHERE students.pen = given.pen)
    ON CONFLICT (pen) DO UPDATE
    SET facts = excluded.facts, aadhaar = excluded.aadhaar, udise_pen = excluded.udise_pen, apaar_id = excluded.apaar_id,
        child = excluded.child, father = excluded.father, mother = excluded.mother, family = excluded.family,
        parents = excluded.parents
    RETURNING pen
)
INSERT INTO unsearched_students
SELECT pen FROM (TABLE gone UNION ALL TABLE saved) AS changed WHERE $1
ON CONFLICT DO NOTHING
