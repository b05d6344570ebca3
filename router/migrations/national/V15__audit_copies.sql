-- Copies of the entries that a shard's log holds about callers from other states. With these, what
-- an area's people did is all on their own shard or here.
CREATE TABLE audit_copies (
    LIKE audit_pending,
    PRIMARY KEY (id)
);
CREATE INDEX audit_copies_by_scope ON audit_copies (scope, id);

-- How far along each shard's chain the copies have come.
CREATE TABLE audit_copied (
    state      text PRIMARY KEY,
    position   bigint NOT NULL,
    chained_at timestamptz,
    -- The copies have reached the chain's end once. Until then a list asks the shard itself.
    caught_up  boolean NOT NULL
);
