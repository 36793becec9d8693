-- Times are milliseconds since 1970.

-- The evidence about each artifact. A row outlives its blob, so that `pinned` does.
CREATE TABLE files (
    path TEXT PRIMARY KEY,
    folder TEXT NOT NULL,
    sha256 {bytes} NOT NULL,
    pinned {bytes},
    denied_since BIGINT,
    evidence TEXT NOT NULL,
    signature {bytes}
);
CREATE INDEX files_by_folder ON files (folder);

-- The lowest `rank` is evicted first.
CREATE TABLE blobs (sha256 {bytes} PRIMARY KEY, size BIGINT NOT NULL, uses BIGINT NOT NULL, rank BIGINT NOT NULL);
CREATE INDEX blobs_by_rank ON blobs (rank);

-- Each upstream's last copy of an unsigned document.
CREATE TABLE documents (
    path TEXT NOT NULL,
    upstream TEXT NOT NULL,
    sha256 {bytes} NOT NULL,
    facts TEXT NOT NULL,
    PRIMARY KEY (path, upstream)
);

-- `name` is a primary fingerprint, or `!` and the issuer of bare revocations.
CREATE TABLE certificates (
    name TEXT PRIMARY KEY,
    server TEXT,
    refreshed BIGINT NOT NULL,
    changed BIGINT NOT NULL,
    packets {bytes} NOT NULL
);
CREATE INDEX certificates_by_age ON certificates (refreshed);
CREATE TABLE key_ids (key_id TEXT NOT NULL, name TEXT NOT NULL, PRIMARY KEY (key_id, name));

-- The last good copies of remote keys maps, and the digests of imported keyrings.
CREATE TABLE saved (name TEXT PRIMARY KEY, content {bytes} NOT NULL);

-- Tells every running server what to forget: a key ID, or `*` for everything.
CREATE TABLE changes (id {key}, time BIGINT NOT NULL, subject TEXT NOT NULL);

-- The audit trail. Its one row holds the last pruned record, the newest record, and the last ID given out.
CREATE TABLE trail (
    id {key},
    pruned_seq BIGINT NOT NULL,
    pruned_link {bytes},
    last_seq BIGINT NOT NULL,
    last_link {bytes},
    last_id BIGINT NOT NULL
);
INSERT INTO trail VALUES (1, 0, NULL, 0, NULL, 0);

-- A record says that a fact was told to a visitor. Both repeat often, so each is stored once.
CREATE TABLE records (
    seq {key},
    time BIGINT NOT NULL,
    fact BIGINT NOT NULL,
    visitor BIGINT NOT NULL,
    link {bytes} NOT NULL
);
CREATE TABLE fact_bodies (id {key}, body TEXT NOT NULL);
CREATE TABLE visitors (id {key}, digest {bytes} NOT NULL UNIQUE, body TEXT NOT NULL);

-- For searching only, and derived from the tables above: `audit verify` checks that they agree.
CREATE TABLE facts (
    id {key},
    digest {bytes} NOT NULL UNIQUE,
    first_time BIGINT NOT NULL,
    decision TEXT NOT NULL,
    status TEXT NOT NULL,
    cause TEXT NOT NULL,
    path TEXT NOT NULL,
    signer TEXT NOT NULL,
    subkey TEXT NOT NULL,
    user_id TEXT NOT NULL
);
CREATE TABLE record_index (block {key}, min_time BIGINT NOT NULL, max_time BIGINT NOT NULL, entries {bytes} NOT NULL);
