-- What shards and the national database both need, given the table `children`.

-- An id as Panjika would have made it at that time.
CREATE FUNCTION pg_temp.id(at timestamptz, seed text) RETURNS uuid LANGUAGE sql
RETURN (lpad(to_hex((extract(epoch FROM at) * 1000)::bigint), 12, '0') || '7' || left(md5(seed), 19))::uuid;

-- Adds a copy of one of a table's rows for each row of `source`, with that row's columns in place of its own.
CREATE PROCEDURE pg_temp.copy_row(target text, original text, source text) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format(
        'INSERT INTO %s SELECT copy.* FROM (SELECT kept FROM %s LIMIT 1) AS original, (%s) AS source,
         jsonb_populate_record(original.kept, to_jsonb(source)) AS copy ON CONFLICT DO NOTHING',
        target, original, source);
END $$;

CREATE TEMPORARY TABLE places AS
SELECT school, district, state, years_ago, year, min(at) AS at, min(n) AS n FROM children GROUP BY 1, 2, 3, 4, 5;

DO $$
DECLARE
    month date;
BEGIN
    FOR month IN SELECT DISTINCT date_trunc('month', at AT TIME ZONE 'UTC') FROM children LOOP
        EXECUTE format('CREATE TABLE IF NOT EXISTS audit_log_%s PARTITION OF audit_log FOR VALUES FROM (%L) TO (%L)',
                       to_char(month, 'YYYYMM'), month || ' UTC', (month + interval '1 month')::date || ' UTC');
    END LOOP;
END $$;

CREATE TEMPORARY TABLE entries AS
SELECT pg_temp.id(at, pen || action || current_database()) AS id, at, 'clerk at ' || school AS actor, NULL::uuid AS account,
       'school:' || school AS scope, state, NULL AS address, action, NULL AS subject, ARRAY[pen] AS pens, ''::bytea AS mac
FROM children, unnest(ARRAY['read', 'student.edit']) AS action
WHERE action = 'read' OR n % 2 = 0;
INSERT INTO audit_log SELECT *, at, 0, '' FROM entries;
