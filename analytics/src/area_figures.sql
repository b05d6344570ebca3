-- An area's figures of topic $1 for the periods from $3 to $4, with attendance's measure $2 unless that is empty.
SELECT {part} AS part, period, measure, sum(value)::bigint AS value
FROM figures
WHERE (topic = $1 OR (topic = 'attendance' AND measure = $2 AND $2 <> ''))
  AND period BETWEEN $3 AND $4 AND {within}
GROUP BY 1, 2, 3
