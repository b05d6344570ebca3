-- An undo is a job with no file. An upload has at most one, which may begin as a preview.
ALTER TABLE uploads ADD undoes uuid REFERENCES uploads;
CREATE UNIQUE INDEX uploads_by_undone ON uploads (undoes) WHERE undoes IS NOT NULL;

-- The job that is undoing an upload, or has undone it.
CREATE FUNCTION undo_of(upload uuid) RETURNS uuid LANGUAGE sql STABLE AS $$
    SELECT id FROM uploads WHERE undoes = upload AND status <> 'failed' AND settings @> '{"dry_run": false}'
$$;
