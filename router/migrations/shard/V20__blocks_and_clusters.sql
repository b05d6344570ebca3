-- `block` and `cluster` are copies of the present names. Students name neither.
ALTER TABLE schools ADD block_code text COLLATE "C", ADD cluster text, ADD cluster_code text COLLATE "C";

-- Blocks and clusters. No row is deleted, so a code never passes to another place.
CREATE TABLE subdistricts (
    code          text COLLATE "C" PRIMARY KEY,
    name          text NOT NULL,
    district_code text COLLATE "C" NOT NULL,
    -- A cluster's block. Null for a block.
    block_code    text COLLATE "C",
    -- Other spellings that a person has said are this one.
    spellings     text[] NOT NULL DEFAULT '{}',
    retired       boolean NOT NULL DEFAULT false,
    -- The list of schools that made it.
    upload_id     uuid
);
CREATE INDEX subdistricts_by_district ON subdistricts (district_code, code);
CREATE INDEX subdistricts_by_block ON subdistricts (block_code, code);

-- What a district, a block or a cluster was called before the day `until`. An area is a scope in text.
CREATE TABLE former_names (
    area  text COLLATE "C" NOT NULL,
    until date NOT NULL,
    name  text NOT NULL,
    PRIMARY KEY (area, until)
);

-- Where a school was before the day `until`. One that has never moved has no row.
CREATE TABLE former_areas (
    udise_code    text COLLATE "C" NOT NULL,
    until         date NOT NULL,
    district_code text COLLATE "C" NOT NULL,
    block_code    text COLLATE "C",
    cluster_code  text COLLATE "C",
    PRIMARY KEY (udise_code, until)
);
CREATE INDEX former_areas_by_district ON former_areas (district_code);
CREATE INDEX former_areas_by_block ON former_areas (block_code);
CREATE INDEX former_areas_by_cluster ON former_areas (cluster_code);

-- Where each school is from the day `since` to the day before `until`. A year counts a school where
-- it was on the year's last day. A code that was replaced within the state has no block: the
-- certified years under it count where the new code was.
CREATE VIEW school_areas AS
SELECT stays.*,
       coalesce((SELECT max(until) FROM former_areas AS earlier
                 WHERE earlier.udise_code = stays.udise_code AND earlier.until < stays.until), '-infinity') AS since
FROM (
    SELECT udise_code, district_code, block_code, cluster_code, until FROM former_areas
    UNION ALL
    SELECT udise_code, district_code, block_code, cluster_code, 'infinity'::date FROM schools
) AS stays;

-- The free text in `block` becomes blocks: one for each name in a district, whatever its case, spaces
-- and punctuation. It takes the commonest spelling, and the commonest start of its schools' codes
-- unless a larger block has that.
UPDATE schools SET block = NULL
WHERE block IS NOT NULL AND recoded_to IN (SELECT udise_code FROM schools);

WITH named AS (
    SELECT udise_code, district_code, block,
           regexp_replace(replace(lower(block), '&', 'and') COLLATE "C", '[ -/:-@\[-`{-~]', '', 'g') AS key
    FROM schools WHERE block IS NOT NULL
), grouped AS (
    SELECT district_code, key, count(*) AS schools, mode() WITHIN GROUP (ORDER BY block) AS name,
           mode() WITHIN GROUP (ORDER BY left(udise_code, 6)) AS usual_code
    FROM named GROUP BY district_code, key
), coded AS (
    SELECT district_code, key, name,
           CASE WHEN row_number() OVER (PARTITION BY usual_code ORDER BY schools DESC, district_code, key) = 1 THEN usual_code
                ELSE district_code || lpad(upper(to_hex(row_number() OVER (PARTITION BY district_code ORDER BY key))), 4, '0')
           END AS code
    FROM grouped
), made AS (
    INSERT INTO subdistricts (code, name, district_code) SELECT code, name, district_code FROM coded
)
UPDATE schools SET block_code = coded.code, block = coded.name
FROM named JOIN coded USING (district_code, key)
WHERE schools.udise_code = named.udise_code;

CALL refuse_old_writers_on('subdistricts');
CALL refuse_old_writers_on('former_names');
CALL refuse_old_writers_on('former_areas');
