-- 1 while only `sealgate run` has allowed the pinned bytes. A server still applies `min_age` to them.
ALTER TABLE files ADD COLUMN pinned_by_run BIGINT NOT NULL DEFAULT 0;
