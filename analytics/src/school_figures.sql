-- The figures of the schools $5, of topic $1 for the periods from $3 to $4, with attendance's measure $2 unless that is empty.
SELECT '' AS part, period, measure, sum(value)::bigint AS value
FROM shares
WHERE (topic = $1 OR (topic = 'attendance' AND measure = $2 AND $2 <> ''))
  AND period COLLATE "C" BETWEEN $3 AND $4 AND school_udise_code = ANY($5)
  -- The same days again, in the forms that have an index.
  AND (topic <> 'attendance' OR day BETWEEN to_date(nullif($3, ''), 'YYYY-MM-DD') AND to_date(nullif($4, '~'), 'YYYY-MM-DD'))
  AND (topic <> 'meals' OR key BETWEEN $3 AND $4 || '~')
GROUP BY period, measure
