-- Work of several commits that has begun and not ended. Whoever holds the lease carries it out.
CREATE TABLE intents (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    work        jsonb NOT NULL,
    caller      jsonb NOT NULL,
    -- The PENs and school codes that no other intent, and no erasure, may have meanwhile.
    subjects    text[] NOT NULL,
    -- Counts the holders of the lease, so that one who has lost it cannot end the work.
    attempt     integer NOT NULL DEFAULT 1,
    lease_until timestamptz NOT NULL,
    created_at  timestamptz NOT NULL DEFAULT now()
);

-- kept_pen is set from the start of a merge until the end of its undo.
ALTER TABLE duplicates ALTER kept_pen TYPE text COLLATE "C";
CREATE INDEX duplicates_by_kept_pen ON duplicates (kept_pen) WHERE kept_pen IS NOT NULL;
CREATE INDEX duplicates_by_second_pen ON duplicates (second_pen);
CREATE INDEX erasures_by_pen ON erasures (pen);

-- An older process would decide a pair without regard to the intents.
CALL refuse_old_writers_on('duplicates');
