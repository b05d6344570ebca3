-- Refuses a write from a Panjika process that does not know this database's newest migration.
--
-- A process states the newest migration that it knows in panjika.national_migration; the first release
-- states none. Every release takes SQLSTATE 25006 for an outage, and so keeps its accepted work.
CREATE FUNCTION refuse_old_writer() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    known integer := coalesce(nullif(current_setting('panjika.national_migration', true), ''), '0');
    newest integer := (SELECT max(version) FROM refinery_schema_history);
BEGIN
    IF known < newest THEN
        RAISE 'this Panjika is too old to write to a database at migration %. Upgrade it.', newest
        USING ERRCODE = 'read_only_sql_transaction';
    END IF;
    RETURN NULL;
END $$;

-- Call this for any table that an older process would damage.
-- Other programs, such as psql and pg_restore, are not checked.
CREATE PROCEDURE refuse_old_writers_on(target regclass) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format(
        'CREATE TRIGGER refuse_old_writer BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s
         FOR EACH STATEMENT WHEN (current_setting(''application_name'') = ''panjika'')
         EXECUTE FUNCTION refuse_old_writer()', target);
END $$;

-- An older process can then neither take an upload nor apply changes. The audit log stays open to
-- it, so that what it shows is still recorded.
CALL refuse_old_writers_on('uploads');
CALL refuse_old_writers_on('consumer_positions');
