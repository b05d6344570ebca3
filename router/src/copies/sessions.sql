-- The sessions in the databases $1. A plain role sees little of another role's session: its type
-- and its start are null. Autovacuum has no role, and Postgres ends it when it is in the way.
SELECT pid, datname::text AS database, rolname::text AS role, rolsuper AS is_superuser, backend_start,
       (SELECT rolsuper FROM pg_roles WHERE rolname = current_user)
       OR NOT rolsuper AND (pg_has_role(usesysid, 'USAGE') OR pg_has_role('pg_signal_backend', 'USAGE')) AS can_end
FROM pg_stat_activity JOIN pg_roles ON pg_roles.oid = usesysid
WHERE datname = ANY($1::text[]) AND pid <> pg_backend_pid()
