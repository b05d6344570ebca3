-- Where a process that looks for a state on `from_server` finds it. Servers go by their names in
-- the configuration.
CREATE TABLE shard_moves (
    state       text NOT NULL,
    from_server text NOT NULL,
    to_server   text NOT NULL,
    finished    boolean NOT NULL,
    PRIMARY KEY (state, from_server)
);

-- A second record of the shards' pen_blocks, for a shard that is restored to an earlier point.
CREATE TABLE pen_claims (
    state text NOT NULL,
    year  smallint NOT NULL,
    block integer NOT NULL,
    PRIMARY KEY (state, year, block)
);
