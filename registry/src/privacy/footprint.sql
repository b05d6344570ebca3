-- The schools $2, and the others of this shard that child $1 has been enrolled at or asked for by.
SELECT udise_code COLLATE "C" AS school, district_code COLLATE "C" AS district FROM schools WHERE udise_code = ANY($2)
UNION SELECT school_udise_code, district_code FROM past_enrolments WHERE pen = $1
UNION SELECT school_udise_code, district_code FROM ended_enrolments WHERE pen = $1
UNION SELECT to_school COLLATE "C", to_district FROM transfers WHERE pen = $1 AND to_school IS NOT NULL
UNION SELECT split_part(earlier, '/', 1), split_part(earlier, '/', 2) FROM transfers, unnest(earlier_destinations) AS earlier WHERE pen = $1
