-- The batches after position $1, until they pass $2 bytes.
SELECT position, created_at, changes
FROM (
    SELECT *, sum(octet_length(changes)) OVER (ORDER BY position) - octet_length(changes) AS before
    FROM (SELECT * FROM outbox WHERE position > $1 ORDER BY position LIMIT 1000) AS next
) AS sized
WHERE before < $2
ORDER BY position
