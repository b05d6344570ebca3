-- Every database has this. A write puts its entry here, so that writers never queue for the chain.
CREATE TABLE audit_pending (
    id      uuid NOT NULL,
    at      timestamptz NOT NULL,
    actor   text NOT NULL,
    account uuid,
    scope   text COLLATE "C" NOT NULL,
    state   text,
    address text,
    action  text NOT NULL,
    subject text,
    pens    text[] COLLATE "C" NOT NULL,
    mac     bytea NOT NULL
);

-- A partition for each month, made when it is first needed.
CREATE TABLE audit_log (
    LIKE audit_pending,
    chained_at timestamptz NOT NULL,
    position   bigint NOT NULL,
    link       bytea NOT NULL
) PARTITION BY RANGE (chained_at);

CREATE INDEX audit_log_by_id ON audit_log (id);
CREATE INDEX audit_log_by_scope ON audit_log (scope, id);
-- By default new keys gather in a list, and merging it takes a core for a second at a time.
CREATE INDEX audit_log_by_pen ON audit_log USING gin (pens) WITH (fastupdate = off);

CREATE VIEW audit AS
SELECT * FROM audit_pending
UNION ALL
SELECT id, at, actor, account, scope, state, address, action, subject, pens, mac FROM audit_log;

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'the audit log is append-only';
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON audit_log
FOR EACH ROW EXECUTE FUNCTION refuse_change();
CREATE TRIGGER never_emptied BEFORE TRUNCATE ON audit_log EXECUTE FUNCTION refuse_change();

CREATE TABLE audit_head (
    only_row       boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    start_position bigint NOT NULL DEFAULT 0,
    start_link     bytea NOT NULL DEFAULT '',
    position       bigint NOT NULL DEFAULT 0,
    link           bytea NOT NULL DEFAULT '',
    chained_at     timestamptz,
    mac            bytea NOT NULL DEFAULT ''
);
INSERT INTO audit_head DEFAULT VALUES;

-- How far other databases' chains have come.
CREATE TABLE audit_witness (
    database text PRIMARY KEY,
    position bigint NOT NULL
);
