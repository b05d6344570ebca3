-- For a consumer at position $1: batches behind, batches unpublished, the oldest one's time, and now.
SELECT stamped - $1 + unstamped.batches AS batches,
       stamped - published + unstamped.batches AS unpublished,
       CASE WHEN stamped > $1 THEN (SELECT created_at FROM outbox WHERE position = $1 + 1)
            ELSE unstamped.oldest
       END AS oldest_at,
       now() AS now
FROM change_log,
     (SELECT count(*) AS batches, min(created_at) AS oldest FROM outbox WHERE position IS NULL) AS unstamped
