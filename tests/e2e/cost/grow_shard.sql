-- A shard's rows for each of `children`.

CALL pg_temp.copy_row('schools', 'schools AS kept', $$
    SELECT school AS udise_code, district AS district_code, 'Other School' AS name,
           district || '99' AS block_code, district || '999001' AS cluster_code,
           jsonb_build_object('latitude', 10 + n % 100 / 10.0, 'longitude', 80 + n % 97 / 10.0) AS profile
    FROM places $$);
CALL pg_temp.copy_row('schools', 'schools AS kept', $$
    SELECT left(school, 8) || '888' AS udise_code, district AS district_code, 'Old Code' AS name, '{}'::jsonb AS profile,
           NULL::text AS block_code, NULL::text AS cluster_code,
           true AS closed, school AS recoded_to
    FROM places WHERE district <> '0901' $$);
INSERT INTO subdistricts (code, name, district_code, block_code)
SELECT DISTINCT district || '99', 'Other Block', district, NULL FROM places
UNION SELECT district || '999001', 'Other Cluster', district, district || '99' FROM places ON CONFLICT DO NOTHING;
INSERT INTO former_areas
SELECT school, make_date(year, 4, 1), district, district || '98' FROM places WHERE school <> '09010000001' ON CONFLICT DO NOTHING;
INSERT INTO districts SELECT DISTINCT district, 'District', 1 FROM places ON CONFLICT DO NOTHING;

-- Everyone is called Ravi Kumar, and is enrolled or has passed out.
CREATE TEMPORARY VIEW records AS
SELECT pen, school AS school_udise_code, district AS district_code, year AS academic_year, 2 AS data_version,
       CASE WHEN years_ago = 0 THEN 'active' ELSE 'passed_out' END AS status, make_date(year - 11, 1, 1) + n % 365 AS date_of_birth,
       year - (years_ago = 0)::integer AS previous_year, 5 AS previous_class,
       school AS previous_school, district AS previous_district, (22000000000 + n)::text AS udise_pen
FROM children;
CALL pg_temp.copy_row('students', $$ students AS kept WHERE full_name = 'Ravi Kumar' $$, 'TABLE records');
CALL pg_temp.copy_row('student_versions', $$ (SELECT students::text::student_versions AS kept FROM students) AS one $$,
                      'SELECT pen, school AS school_udise_code, 1 AS data_version FROM children');
INSERT INTO departures SELECT students.* FROM students JOIN children USING (pen) WHERE n % 4 = 0 AND district <> '0901';
INSERT INTO past_enrolments
SELECT pen, previous_year, school_udise_code, district_code, 5, 'F', NULL, false, false, false, false, false, 0, false, 'promoted', 1
FROM records;
INSERT INTO ended_enrolments SELECT past_enrolments.* FROM past_enrolments JOIN children USING (pen) WHERE n % 4 = 0;
INSERT INTO pointers SELECT pen, state, 1 FROM children;
INSERT INTO certifications SELECT 'school:' || school, year - 1 FROM places ON CONFLICT DO NOTHING;
INSERT INTO certification_log (area, year, action, done_by) SELECT 'school:' || school, year - 1, 'certify', 'clerk' FROM places;

-- Only this year's transfers are still open.
CREATE TEMPORARY VIEW moves AS
SELECT *, CASE WHEN years_ago = 0 AND n % 4 = 0 THEN 'requested' WHEN n % 8 = 1 THEN 'rejected' ELSE 'completed' END AS status
FROM children;
INSERT INTO transfers (id, pen, status, from_school, from_district, to_school, to_district, recode, requested_by, created_at, updated_at)
SELECT pg_temp.id(at, pen), pen, status, school, district, district || '9999999', district, false, 'clerk', at, at FROM moves;
INSERT INTO incoming_transfers (id, pen, status, from_school, from_district, to_school, to_district, requested_by,
                                created_at, updated_at, revision, listed)
SELECT pg_temp.id(at, pen || 'in'), pen, status, '33010000001', '3301', school, district, 'clerk', at, at, 0, true FROM moves;

CALL pg_temp.copy_row('teachers', 'teachers AS kept', $$
    SELECT 'T-' || pen AS key, school AS school_udise_code FROM children WHERE years_ago = 0 AND n % 4 = 0 $$);
INSERT INTO record_versions SELECT teachers.* FROM teachers JOIN children ON key = 'T-' || pen;
CALL pg_temp.copy_row('verifications', 'verifications AS kept', $$
    SELECT pen AS key, school AS school_udise_code FROM children WHERE years_ago = 0 $$);

CREATE TEMPORARY TABLE days AS
SELECT school, (date_trunc('month', now() AT TIME ZONE 'Asia/Kolkata') - years_ago * interval '1 year')::date + number AS day
FROM places, generate_series(0, 19) AS number WHERE number = 0 OR years_ago > 0;
CALL pg_temp.copy_row('meals', 'meals AS kept', $$
    SELECT day || '/' || school AS key, school AS school_udise_code,
           (SELECT body FROM meals LIMIT 1) || jsonb_build_object('date', day) AS body FROM days $$);
SELECT open_attendance(month) FROM (SELECT DISTINCT date_trunc('month', day)::date AS month FROM days) AS months;
INSERT INTO attendance_rolls
SELECT date_trunc('month', day), school, min(pen) FROM days JOIN children USING (school) GROUP BY 1, 2 ON CONFLICT DO NOTHING;
INSERT INTO attendance_days SELECT day, school, 'P', '\x00000001' FROM days ON CONFLICT DO NOTHING;

CREATE TEMPORARY VIEW awards AS
SELECT *, state || '-R' || upper(lpad(to_hex(n - (n - 1) % 4), 9, '0')) AS run FROM children;
CALL pg_temp.copy_row('scholarship_runs', 'scholarship_runs AS kept', $$
    SELECT run AS id, 'school:' || school AS area, at AS created_at FROM awards $$);
INSERT INTO scholarship_lines SELECT run, n, pen, school, '{}' FROM awards WHERE run IN (SELECT id FROM scholarship_runs);
CALL pg_temp.copy_row('payments', 'payments AS kept', $$
    SELECT run || '/' || lpad(n::text, 7, '0') AS key, school AS school_udise_code, (SELECT body FROM payments LIMIT 1)
           || jsonb_build_object('pen', pen, 'period', year || '-' || right((year + 1)::text, 2)) AS body
    FROM awards $$);

-- None of these has expired.
INSERT INTO idempotency_keys SELECT pen::bytea, '', pen FROM children;
INSERT INTO upload_chunks SELECT pg_temp.id(at, pen), 0, '' FROM children;
INSERT INTO outbox (position, changes) SELECT -n, '' FROM children;
