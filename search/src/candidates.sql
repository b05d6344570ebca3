-- One tier of a name search. $1 is a birth date or null, $2 the name's spelling, and $3 its words' keys.
(SELECT pen, full_name
 FROM (
     SELECT * FROM students
     WHERE {keys_match} AND status = 'active' AND {areas} AND ($1::date IS NULL OR date_of_birth = $1)
     LIMIT {read_at_most}
 ) AS matches
 ORDER BY name_spelling = $2 DESC, name_keys && $3 DESC, abs(cardinality(name_keys) - {words})
 LIMIT {candidates})
