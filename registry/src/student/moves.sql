-- Records the transfers $1, made by $2 at $3. A school that has asked for a child does not ask again.
INSERT INTO transfers (id, pen, status, from_school, from_district, to_school, to_district, class, academic_year,
                       recode, requested_by, decided_by, created_at, updated_at, data_version)
SELECT id, pen, CASE WHEN data_version IS NULL THEN 'requested' ELSE 'completed' END,
       from_school, from_district, to_school, to_district, class, academic_year,
       false, $2::text, CASE WHEN data_version IS NOT NULL THEN $2 END, $3::timestamptz, $3, data_version
FROM jsonb_populate_recordset(NULL::transfers, $1) AS new
WHERE NOT EXISTS (SELECT FROM transfers WHERE pen = new.pen AND to_school = new.to_school AND status = 'requested')
