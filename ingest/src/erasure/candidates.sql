-- The uploads that erasure $1 has still to deal with, oldest first: those sent from the scopes $2,
-- those in $3, and those in which a fix reached the records $4. A roster that was sent as another
-- kind of file fails or waits.
SELECT uploads.id, named.id IS NOT NULL AS is_named
FROM erasures, uploads
LEFT JOIN (SELECT unnest($3::uuid[]) UNION SELECT upload_id FROM upload_fixes WHERE pen = ANY($4)) AS named (id) USING (id)
WHERE erasures.id = $1 AND erasures.status = 'approved'
  AND uploads.id IN (
      SELECT id FROM uploads WHERE scope = ANY($2) AND NOT expired
      UNION ALL SELECT unnest($3::uuid[])
      UNION ALL SELECT upload_id FROM upload_fixes WHERE pen = ANY($4))
  AND NOT uploads.expired
  AND uploads.created_at <= coalesce(erasures.erased_at, erasures.traced_at)
  AND (uploads.kind IN ('students', 'attendance', 'payments') OR uploads.status IN ('needs_mapping', 'failed'))
  AND NOT EXISTS (SELECT FROM erasure_uploads WHERE erasure_id = $1 AND upload_id = uploads.id)
ORDER BY uploads.id
