-- Writes the reports of schools $1 for years $2. A null in $3 removes one.
WITH given AS (
    SELECT * FROM unnest($1::text[], $2::smallint[], $3::jsonb[]) AS given (udise_code, academic_year, profile)
), removed AS (
    DELETE FROM school_years
    WHERE (udise_code, academic_year) IN (SELECT udise_code, academic_year FROM given WHERE profile IS NULL)
)
INSERT INTO school_years SELECT * FROM given WHERE profile IS NOT NULL
ON CONFLICT (udise_code, academic_year) DO UPDATE SET profile = excluded.profile
