-- What a state says that its schools' words and codes mean. Each change adds the whole list again,
-- because an upload is always read with the list that held when it was sent.
CREATE TABLE state_values (
    state   text NOT NULL,
    set_at  timestamptz NOT NULL DEFAULT clock_timestamp(),
    answers jsonb NOT NULL,
    PRIMARY KEY (state, set_at)
);
