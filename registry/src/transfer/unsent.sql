-- Those of the transfers $1 that are queued, as they are now.
SELECT id, tickets, pen, to_jsonb(transfers.status) AS status, from_school, to_school, to_district,
       students.status AS child,
       to_jsonb(transfers) - 'leaving_reason' || jsonb_build_object('listed', {listed}) AS columns,
       to_jsonb(array(
           SELECT split_part(destination, '/', 1) FROM unnest(earlier_destinations || to_school) AS destination
           WHERE destination IS NOT NULL
       )) AS destinations
FROM (
    SELECT transfer_id AS id, array_agg(ticket) AS tickets FROM unsent_transfers WHERE transfer_id = ANY($1) GROUP BY 1
) AS queued
JOIN transfers USING (id)
LEFT JOIN students USING (pen)
ORDER BY id
