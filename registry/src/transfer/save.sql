INSERT INTO transfers VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $13, $14)
ON CONFLICT (id) DO UPDATE
SET (status, to_school, to_district, class, academic_year, decided_by, updated_at, data_version)
  = ($3, $6, $7, $8, $9, $12, $13, $14)
