-- Ids commit out of order, so readers follow `position`, which the relay gives to committed rows.
CREATE TABLE outbox (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    position   bigint UNIQUE,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    changes    bytea NOT NULL
);
ALTER TABLE outbox ALTER changes SET STORAGE EXTERNAL;

CREATE TABLE change_log (
    only_row    boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    stamped     bigint NOT NULL DEFAULT 0,
    published   bigint NOT NULL DEFAULT 0,
    relay       uuid,
    relay_until timestamptz NOT NULL DEFAULT '-infinity'
);
INSERT INTO change_log DEFAULT VALUES;
