-- The national database's rows for each of `children`. Where a list is in the order of its ids, the
-- newest rows get the first ids, so that a scan in that order would meet other areas' first.

INSERT INTO audit_copies SELECT * FROM entries;
CALL pg_temp.copy_row('uploads', 'uploads AS kept', $$
    SELECT pg_temp.id(at, pen) AS id, 'school:' || school AS scope, NULL AS survey_sealed FROM children WHERE n % 2 = 0 $$);
CALL pg_temp.copy_row('accounts', 'accounts AS kept', $$
    SELECT pg_temp.id(now() - n * interval '1 minute', pen) AS id, 'school:' || school AS scope, state
    FROM children WHERE years_ago = 0 AND n % 2 = 0 $$);
INSERT INTO erasures (id, pen, state, district, school, status, requested_by) OVERRIDING SYSTEM VALUE
SELECT 1000 + n, pen, state, district, school, 'rejected', 'clerk' FROM children WHERE n % 2 = 0;
INSERT INTO duplicates (id, first_pen, second_pen, evidence, state, district, school, status) OVERRIDING SYSTEM VALUE
SELECT 1000000 - one.n, one.pen, other.pen, '{}', one.state, one.district, one.school,
       CASE WHEN one.years_ago = 0 THEN 'open' ELSE 'distinct' END
FROM children AS one JOIN children AS other ON other.n = one.n + 1 AND other.school = one.school
WHERE one.n % 2 = 0;
INSERT INTO findings (id, run, state, district, finding) OVERRIDING SYSTEM VALUE
SELECT 1000000 - n, 1, state, district, jsonb_build_object(
    'kind', 'shared_mobile', 'subject', pen, 'detail', 'Shared.', 'district', district, 'is_difference', false, 'repaired', false)
FROM children WHERE years_ago = 0;

-- Rollups have rows for each district, whatever its size, so only their past grows.
CREATE TEMPORARY VIEW periods AS
SELECT areas.*, years.* FROM (SELECT DISTINCT state, district FROM places) AS areas, (SELECT DISTINCT years_ago, year FROM places) AS years;
INSERT INTO enrolment
SELECT state, district, year, years_ago > 0, class, 'M', 'SC', 1, 0, 0, 0, 0, 0, 0, 0, 0, 0
FROM periods, generate_series(1, 12) AS class ON CONFLICT DO NOTHING;
INSERT INTO figures
SELECT topic, (date_trunc('month', now() AT TIME ZONE 'Asia/Kolkata') - years_ago * interval '1 year')::date + number, state, district, 'school_days', 1
FROM periods, unnest(ARRAY['attendance', 'meals']) AS topic, generate_series(0, 5) AS number ON CONFLICT DO NOTHING;
INSERT INTO figures
SELECT 'scholarships', 'WALK/' || year || '-' || right((year + 1)::text, 2), state, district, 'paid', 1 FROM periods ON CONFLICT DO NOTHING;
INSERT INTO school_sizes SELECT 1, 2, 8, state, district, school FROM places ON CONFLICT DO NOTHING;
