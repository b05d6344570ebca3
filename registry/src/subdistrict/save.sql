-- One that comes back from retirement counts as made by this upload.
INSERT INTO subdistricts AS known
SELECT * FROM jsonb_populate_recordset(NULL::subdistricts, $1)
ON CONFLICT (code) DO UPDATE
SET (name, district_code, block_code, spellings, retired)
      = (excluded.name, excluded.district_code, excluded.block_code, excluded.spellings, excluded.retired),
    upload_id = CASE WHEN known.retired THEN excluded.upload_id ELSE known.upload_id END
