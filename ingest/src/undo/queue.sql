-- Queues the undo of upload $1, under the id $2 unless it has one. A worker that still runs its
-- preview loses its claim. The file's size gives the job its kind of slot. A column list follows.
INSERT INTO uploads (id, undoes, kind, sender, scope, file_name, file_bytes, settings)
SELECT $2, id, kind, $3, $4, file_name, file_bytes, $5 FROM uploads WHERE id = $1
ON CONFLICT (undoes) WHERE undoes IS NOT NULL DO UPDATE
SET sender = excluded.sender, scope = excluded.scope, settings = excluded.settings,
    status = 'queued', worker = NULL, queued_at = now(), due_at = now(), attempts = 0, waiting_for = '{}', failure = NULL,
    finished_at = NULL, created = 0, updated = 0, unchanged = 0, rejected = 0, warned = 0, held = 0
RETURNING
