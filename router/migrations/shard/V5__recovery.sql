-- The time of the backup, from a restore until the other stores have been made to agree with it.
ALTER TABLE shard ADD restored_to timestamptz;
