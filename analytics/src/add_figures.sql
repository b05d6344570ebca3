INSERT INTO figures AS known
SELECT topic, period, $1, district, measure, value
FROM unnest($2::text[], $3::text[], $4::text[], $5::text[], $6::bigint[]) AS given (district, topic, period, measure, value)
ON CONFLICT (topic, period, state, district_code, measure) DO UPDATE SET value = known.value + excluded.value
