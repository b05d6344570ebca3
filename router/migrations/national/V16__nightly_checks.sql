-- How far each of the nightly job's steps has come in a state, or in 'all': its position in the
-- change log, and when each range of keys was last checked. Without its row, a step checks everything.
CREATE TABLE reconciliation_progress (
    step     text NOT NULL,
    state    text NOT NULL,
    progress jsonb NOT NULL,
    PRIMARY KEY (step, state)
);

-- Null for a full check.
ALTER TABLE reconciliations ADD full_check_nights integer;

ALTER TABLE reconciliation_steps
    -- It read only what had changed, and its share of the rest.
    ADD partial boolean NOT NULL DEFAULT false,
    -- If it is partial: all of the step's records have been checked at this time or later.
    ADD checked_since timestamptz;

CREATE INDEX figures_by_district ON figures (state, district_code, topic, period);
