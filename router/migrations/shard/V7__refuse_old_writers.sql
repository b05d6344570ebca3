-- Refuses a write from a Panjika process that does not know this database's newest migration. An
-- update is a delete and a COPY of the columns that the process knows, so it would empty a newer one.
--
-- A process states the newest migration that it knows in panjika.shard_migration; the first release
-- states none. Every release takes SQLSTATE 25006 for an outage, and so keeps its accepted work.
CREATE FUNCTION refuse_old_writer() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    known integer := coalesce(nullif(current_setting('panjika.shard_migration', true), ''), '0');
    newest integer := (SELECT max(version) FROM refinery_schema_history);
BEGIN
    IF known < newest THEN
        RAISE 'this Panjika is too old to write to a database at migration %. Upgrade it.', newest
        USING ERRCODE = 'read_only_sql_transaction';
    END IF;
    RETURN NULL;
END $$;

-- A migration that creates a table must call this for it.
-- Other programs, such as psql and pg_restore, are not checked.
CREATE PROCEDURE refuse_old_writers_on(target regclass) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format(
        'CREATE TRIGGER refuse_old_writer BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s
         FOR EACH STATEMENT WHEN (current_setting(''application_name'') = ''panjika'')
         EXECUTE FUNCTION refuse_old_writer()', target);
END $$;

-- Writers lock their school first. Waiting for them here avoids a deadlock over the other tables.
LOCK schools IN EXCLUSIVE MODE;

-- A partition needs no trigger, since it is written through its parent.
DO $$
DECLARE
    target regclass;
BEGIN
    FOR target IN
        SELECT oid FROM pg_class
        WHERE relnamespace = current_schema()::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition
          AND relname <> 'refinery_schema_history' AND pg_has_role(relowner, 'USAGE')
    LOOP
        CALL refuse_old_writers_on(target);
    END LOOP;
END $$;
