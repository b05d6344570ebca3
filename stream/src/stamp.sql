-- One implicit transaction. The second statement takes its snapshot once the lock is held, so two
-- stampers never number the same row.
SELECT FROM change_log FOR UPDATE;

WITH numbered AS (
    SELECT id, (SELECT stamped FROM change_log) + row_number() OVER (ORDER BY id) AS position
    FROM outbox
    WHERE position IS NULL
), stamped_now AS (
    UPDATE outbox SET position = numbered.position
    FROM numbered
    WHERE outbox.id = numbered.id AND outbox.position IS NULL
    RETURNING 1
)
UPDATE change_log SET stamped = stamped + (SELECT count(*) FROM stamped_now);
