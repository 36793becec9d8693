-- 1 while only `sealgate run` has allowed the pinned bytes. A server still applies `min_age` to them.
ALTER TABLE files ADD COLUMN pinned_by_run BIGINT NOT NULL DEFAULT 0;

-- When upstream was last seen without the file at a path. With a `sha256`, it had those bytes until a purge.
CREATE TABLE absences (path TEXT PRIMARY KEY, time BIGINT NOT NULL, sha256 {bytes});
CREATE INDEX absences_by_time ON absences (time);

-- When each source of versions last listed a module's. A source is one upstream's metadata, or its folder listing.
CREATE TABLE listings (module TEXT NOT NULL, source TEXT NOT NULL, time BIGINT NOT NULL, PRIMARY KEY (module, source));

-- The source that first listed a version, and the last time that it listed the module without it.
-- `asked` is now 2 if upstream had no POM for the version.
ALTER TABLE versions ADD COLUMN source TEXT;
ALTER TABLE versions ADD COLUMN absent BIGINT;

-- For `established`: the oldest release of a group that was found with a good signature by a primary key.
CREATE TABLE signed_releases (
    group_id TEXT NOT NULL,
    signer TEXT NOT NULL,
    path TEXT NOT NULL,
    evidence TEXT NOT NULL,
    PRIMARY KEY (group_id, signer)
);

-- Finds the files of a group, by `path LIKE 'org/example/%'`.
CREATE INDEX files_by_prefix ON files (path {for_like});
