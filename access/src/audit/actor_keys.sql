-- The distinct keys of the actor $1, found by skipping through their index.
WITH RECURSIVE keys (key, is_stored) AS (
    SELECT left($1, 100) || E'\n' COLLATE "C", false
    UNION ALL
    SELECT next.key, true FROM keys, LATERAL (
        SELECT {key} AS key FROM {rows} AND ({key}) > keys.key AND ({key}) < left($1, 100) || E'\n~'
        ORDER BY 1 LIMIT 1
    ) AS next
)
SELECT key FROM keys WHERE is_stored
