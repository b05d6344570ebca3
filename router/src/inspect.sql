SELECT current_user::text AS role,
       current_setting('server_version_num')::integer / 10000 AS major,
       pg_is_in_recovery() AS is_standby,
       rolsuper OR rolcreatedb AS can_create,
       least(current_setting('max_connections')::integer
                 - CASE WHEN rolsuper THEN 0 ELSE current_setting('superuser_reserved_connections')::integer END,
             CASE WHEN NOT rolsuper THEN nullif(rolconnlimit, -1) END) AS connection_limit,
       current_setting('application_name') = 'panjika' AS keeps_our_name,
       current_setting('synchronous_standby_names') <> '' AS waits_for_standby,
       array(SELECT name FROM pg_settings
             WHERE name IN ('autovacuum', 'fsync', 'full_page_writes', 'synchronous_commit') AND setting = 'off') AS switched_off,
       array(SELECT datname::text FROM pg_database
             WHERE datname = ANY($1::text[]) AND NOT pg_has_role(datdba, 'USAGE') ORDER BY 1) AS not_owned
FROM pg_roles WHERE rolname = current_user
