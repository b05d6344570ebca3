-- Makes the request $1 again as $2, to the school $3 in district $4, unless its school has asked anew.
-- Gives the id of the request that there now is.
WITH earlier AS (
    SELECT * FROM jsonb_populate_record(NULL::transfers, $1)
), known AS (
    SELECT transfers.id FROM transfers JOIN earlier USING (pen)
    WHERE transfers.id = $2 OR (transfers.to_school = earlier.to_school AND transfers.status = 'requested')
), made AS (
    INSERT INTO transfers (id, pen, status, from_school, from_district, to_school, to_district, class, academic_year,
                           recode, requested_by, created_at, updated_at, date, earlier_destinations)
    SELECT $2, pen, status, $3, $4, to_school, to_district, class, academic_year,
           recode, requested_by, created_at, updated_at, date, coalesce(earlier_destinations, '{}')
    FROM earlier WHERE NOT EXISTS (TABLE known)
    RETURNING id
)
TABLE known UNION ALL TABLE made LIMIT 1
