-- One tier of a name search. $1 is a birth date or null, $2 the name's spelling, $3 its words' keys,
-- and $4 a pattern for each of its initials.
SELECT pen, full_name, count(*) OVER () AS matches
FROM (
    SELECT pen, full_name, name_spelling, name_keys FROM students
    WHERE {conditions} AND ($1::date IS NULL OR date_of_birth = $1)
    LIMIT {read_at_most}
) AS matches
ORDER BY name_spelling = $2 DESC, ' ' || name_spelling LIKE ALL ($4) DESC, name_keys && $3 DESC,
         abs(cardinality(name_keys) - {words}), pen
LIMIT {candidates}
