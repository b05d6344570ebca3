-- Writers lock their school first. Waiting for them here avoids a deadlock over the other tables.
LOCK schools IN EXCLUSIVE MODE;

ALTER TABLE transfers
    -- Counts the row's changes, so that a copy is never replaced by an older one.
    ADD revision integer NOT NULL DEFAULT 0,
    -- The destinations that it had before, each as SCHOOL/DISTRICT.
    ADD earlier_destinations text[],
    -- The id of the request that took this one's place when its school was recoded to another state.
    ADD continued_as text;

-- A copy of each transfer that comes here from another state, so that a list asks one shard.
CREATE TABLE incoming_transfers (
    id            uuid PRIMARY KEY,
    pen           text COLLATE "C" NOT NULL,
    status        text NOT NULL,
    from_school   text COLLATE "C" NOT NULL,
    from_district text COLLATE "C" NOT NULL,
    to_school     text COLLATE "C" NOT NULL,
    to_district   text COLLATE "C" NOT NULL,
    class         smallint,
    academic_year smallint,
    requested_by  text NOT NULL,
    decided_by    text,
    created_at    timestamptz NOT NULL,
    updated_at    timestamptz NOT NULL,
    date          date,
    revision      integer NOT NULL,
    -- False once the original is left out of lists, or is for another state. The row stays for its revision.
    listed        boolean NOT NULL
);
CREATE INDEX incoming_transfers_by_pen ON incoming_transfers (pen);
CREATE INDEX incoming_transfers_by_status ON incoming_transfers (status, id);
-- Only these two have the order `id DESC NULLS LAST`, so a list that asks for it must use them.
CREATE INDEX incoming_transfers_to_school ON incoming_transfers (to_school, status, id NULLS FIRST);
CREATE INDEX incoming_transfers_to_district ON incoming_transfers (to_district, status, id NULLS FIRST);
CALL refuse_old_writers_on('incoming_transfers');

-- Transfers that have changed since they were last copied. A change during a copy gets a new ticket.
CREATE TABLE unsent_transfers (
    transfer_id uuid NOT NULL,
    ticket      bigint GENERATED ALWAYS AS IDENTITY,
    PRIMARY KEY (transfer_id, ticket)
);
CALL refuse_old_writers_on('unsent_transfers');

-- Schools whose new code or district has yet to reach their transfers in other states.
CREATE TABLE unsent_school_changes (
    ticket     bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    udise_code text COLLATE "C" NOT NULL
);
CALL refuse_old_writers_on('unsent_school_changes');

CREATE FUNCTION revise_transfer() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.revision := OLD.revision + 1;
    IF (NEW.to_school, NEW.to_district) <> (OLD.to_school, OLD.to_district) THEN
        NEW.earlier_destinations := OLD.earlier_destinations || (OLD.to_school || '/' || OLD.to_district);
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER revise BEFORE UPDATE ON transfers FOR EACH ROW EXECUTE FUNCTION revise_transfer();

CREATE FUNCTION queue_transfer() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO unsent_transfers VALUES (NEW.id);
    RETURN NULL;
END $$;
CREATE TRIGGER queue AFTER INSERT OR UPDATE ON transfers FOR EACH ROW
WHEN (left(NEW.to_school, 2) <> left(NEW.from_school, 2) OR NEW.earlier_destinations IS NOT NULL)
EXECUTE FUNCTION queue_transfer();

-- A release is listed only while its child is released, so its copy follows the child's record too.
CREATE FUNCTION revise_release() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE transfers SET revision = revision
    WHERE pen = NEW.pen AND status = 'released' AND left(to_school, 2) <> left(from_school, 2);
    RETURN NULL;
END $$;
CREATE TRIGGER revise_release AFTER INSERT ON student_versions FOR EACH ROW
WHEN (NEW.status <> 'active') EXECUTE FUNCTION revise_release();

-- Gives a school's transfers its new code or district, if that is in this state. A move that is under
-- way finds its school when it arrives.
CREATE FUNCTION follow_school() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    present schools;
BEGIN
    INSERT INTO unsent_school_changes (udise_code) VALUES (NEW.udise_code);
    SELECT * INTO present FROM schools WHERE udise_code = coalesce(NEW.recoded_to, NEW.udise_code);
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;
    IF NEW.recoded_to IS NOT NULL THEN
        INSERT INTO unsent_school_changes (udise_code) VALUES (NEW.recoded_to);
    END IF;
    UPDATE transfers SET from_school = present.udise_code, from_district = present.district_code
    WHERE from_school = NEW.udise_code;
    UPDATE transfers SET to_school = present.udise_code, to_district = present.district_code
    WHERE to_school = NEW.udise_code AND status <> 'moving';
    UPDATE incoming_transfers SET to_school = present.udise_code, to_district = present.district_code
    WHERE to_school = NEW.udise_code;
    RETURN NULL;
END $$;
-- At commit, when the new code's row is sure to be there.
CREATE CONSTRAINT TRIGGER follow_school AFTER UPDATE ON schools INITIALLY DEFERRED FOR EACH ROW
WHEN ((NEW.district_code, NEW.recoded_to) IS DISTINCT FROM (OLD.district_code, OLD.recoded_to))
EXECUTE FUNCTION follow_school();

-- Those that are stored have no copy yet, and an open one may name a school as it no longer is.
INSERT INTO unsent_transfers
SELECT id FROM transfers
WHERE left(to_school, 2) <> left(from_school, 2) OR (to_school IS NOT NULL AND status IN ('requested', 'released'));

-- The index of names holds three numbers for each child, so that a search can narrow a common name
-- down before it reads a row. Spellings and birth dates share 256 numbers each, which keeps writes cheap.
CREATE FUNCTION spelling_mark(spelling text) RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 10000 + (hashtext(spelling) & 255);

CREATE FUNCTION birth_mark(born date) RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 20000 + ((born - date '2000-01-01') & 255);

CREATE FUNCTION search_marks(district text, spelling text, born date) RETURNS integer[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ARRAY[district::integer, spelling_mark(spelling), birth_mark(born)];
