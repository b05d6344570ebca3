-- $2 attempts are free. After that the wait doubles from 2 seconds, up to 15 minutes.
INSERT INTO sign_in_attempts AS known VALUES ($1, 1, now())
ON CONFLICT (key) DO UPDATE
SET attempts = known.attempts + 1,
    not_before = clock_timestamp() + make_interval(secs =>
        CASE WHEN known.attempts + 1 < $2 THEN 0 ELSE least(2 ^ least(known.attempts + 2 - $2, 10), 900) END)
WHERE known.not_before <= clock_timestamp()
