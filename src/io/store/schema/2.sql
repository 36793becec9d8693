-- The rows of `certificates` that came from a keyring. They count against no limit.
CREATE TABLE imported_keys (name TEXT PRIMARY KEY);
INSERT INTO imported_keys SELECT name FROM certificates WHERE server IS NULL;

-- Keys that every server has been asked for, and none had the key's own certificate.
CREATE TABLE searched_keys (key_id TEXT PRIMARY KEY);
INSERT INTO searched_keys SELECT DISTINCT key_id FROM key_ids WHERE name NOT LIKE '!%';

CREATE INDEX key_ids_by_name ON key_ids (name);

-- The evidence on other bytes that upstream has offered at a path. It is kept until a purge.
CREATE TABLE files_aside (
    path TEXT NOT NULL,
    sha256 {bytes} NOT NULL,
    evidence TEXT NOT NULL,
    signature {bytes},
    PRIMARY KEY (path, sha256)
);

-- Running sums. `evidence` is what counts against `limits.evidence`: see `store/evidence_size.rs`.
CREATE TABLE totals (name TEXT PRIMARY KEY, amount BIGINT NOT NULL);
INSERT INTO totals VALUES (
    'evidence',
    1024 * (SELECT COUNT(*) FROM documents)
        + COALESCE((SELECT SUM(1024 + octet_length(evidence) + COALESCE(octet_length(signature), 0)) FROM files), 0)
);

-- Maven takes `1.0.SNAPSHOT` for a snapshot too, so it may change.
UPDATE files SET pinned = NULL
WHERE substr(folder, length(folder) - 7) = 'SNAPSHOT' AND substr(folder, length(folder) - 8) <> '-SNAPSHOT';

-- The versions that metadata has listed, under `policy.min_age`. `asked` is 1 once upstream was asked for a date.
CREATE TABLE versions (
    module TEXT NOT NULL,
    version TEXT NOT NULL,
    seen BIGINT NOT NULL,
    modified BIGINT,
    asked BIGINT NOT NULL,
    PRIMARY KEY (module, version)
);
