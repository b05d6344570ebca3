-- Every table, view and sequence. A partition or a column's sequence is judged by its main table.
SELECT format('%I.%I', schema.nspname, relation.relname) AS full_name,
       relation.relname::text AS name,
       relation.relkind = 'r' AS has_rows,
       main.relname::text AS main_name,
       schema.nspname = current_schema() AS is_in_our_schema,
       main.relowner = (SELECT relowner FROM pg_class WHERE oid = 'refinery_schema_history'::regclass) AS has_our_owner
FROM pg_class AS relation
JOIN pg_namespace AS schema ON schema.oid = relation.relnamespace
JOIN pg_class AS main ON main.oid = coalesce(
    pg_partition_root(relation.oid),
    (SELECT min(refobjid) FROM pg_depend
     WHERE relation.relkind = 'S' AND classid = 'pg_class'::regclass AND objid = relation.oid
       AND refclassid = 'pg_class'::regclass AND deptype IN ('a', 'i')),
    relation.oid)
WHERE relation.relkind IN ('r', 'p', 'v', 'm', 'S', 'f')
  AND schema.nspname !~ '^pg_' AND schema.nspname <> 'information_schema'
  -- An extension's view is never dumped.
  AND NOT (relation.relkind = 'v' AND EXISTS (
      SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = relation.oid AND deptype = 'e'))
ORDER BY full_name
