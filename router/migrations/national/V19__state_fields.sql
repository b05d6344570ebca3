-- The fields that a state has defined. Each change adds the whole list again, because an upload is
-- always read with the list that held when it was sent.
CREATE TABLE state_fields (
    state  text NOT NULL,
    set_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    fields jsonb NOT NULL,
    PRIMARY KEY (state, set_at)
);
