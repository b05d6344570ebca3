INSERT INTO transfers VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $13, $14, $15, $16, $17)
ON CONFLICT (id) DO UPDATE
SET (status, to_school, to_district, class, academic_year, decided_by, updated_at, data_version,
     date, leaving_reason, next_class)
  = ($3, $6, $7, $8, $9, $12, $13, $14, $15, $16, $17)
