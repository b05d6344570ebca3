-- The shards that have been created. One of them that is missing has been lost, and is not made anew.
CREATE TABLE created_shards (
    state text PRIMARY KEY
);

-- An installation records its keys once its databases are there.
INSERT INTO created_shards
SELECT unnest(string_to_array(
    'JK HP PB CH UK HR DL RJ UP BR SK AR NL MN MZ TR ML AS WB JH OD CG MP GJ MH AP KA GA LD KL TN PY AN TS LA DH', ' '))
WHERE EXISTS (SELECT FROM key_fingerprints);
