WITH given AS (
    SELECT *
    FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::text[], $6::boolean[], $7::integer[],
                $8::timestamptz[], $9::boolean[], $10::text[], $11::jsonb[], $12::text[], $13::text[], $14::text[])
        AS given (udise_code, name, district_code, block, pincode, provisional, data_version,
                  updated_at, closed, recoded_to, profile, block_code, cluster, cluster_code)
), changed AS (
    UPDATE schools
    SET (name, district_code, block, pincode, provisional, data_version, updated_at, closed, recoded_to, profile,
         block_code, cluster, cluster_code)
      = (given.name, given.district_code, given.block, given.pincode, given.provisional, given.data_version,
         given.updated_at, given.closed, given.recoded_to, given.profile, given.block_code, given.cluster, given.cluster_code)
    FROM given
    WHERE given.data_version > 1 AND schools.udise_code = given.udise_code
)
INSERT INTO schools (udise_code, name, district_code, block, pincode, provisional, data_version,
                     updated_at, closed, recoded_to, profile, block_code, cluster, cluster_code, created_at)
SELECT *, updated_at FROM given WHERE data_version = 1
