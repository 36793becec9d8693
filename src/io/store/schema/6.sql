-- The last record that the tables below have taken in. An older server that still runs leaves it behind.
ALTER TABLE trail ADD COLUMN applied_seq BIGINT NOT NULL DEFAULT 0;

-- For searching the trail: the file of each row of `facts` that is a verdict. `sha256` is empty if no bytes arrived.
CREATE TABLE payloads_by_file (id {key}, path TEXT {bytewise} NOT NULL, sha256 {bytes} NOT NULL);
CREATE INDEX payloads_by_file_and_content ON payloads_by_file (path, sha256);
INSERT INTO totals VALUES ('files-in-trail', 0);

-- Each content that a client has asked for, which outlasts its records. A path that has only met outages has an empty
-- `sha256`. The group and the artifact are in lower case. `payload` is the ID in `facts` of the last verdict, `changed`
-- the record that brought it, and `denied_record` the last record of a denial. `teams` has the teams of those who asked,
-- with commas between, and an empty name for the clients that have none.
CREATE TABLE requested_files (
    id {key},
    path TEXT NOT NULL,
    sha256 {bytes} NOT NULL,
    group_id TEXT NOT NULL,
    artifact_id TEXT NOT NULL,
    signers {bytes} NOT NULL,
    released BIGINT,
    first_denied BIGINT,
    last_denied BIGINT,
    first_served BIGINT,
    last_served BIGINT,
    last_requested BIGINT NOT NULL,
    payload BIGINT NOT NULL,
    changed BIGINT NOT NULL,
    denied_record BIGINT,
    teams TEXT NOT NULL
);
CREATE UNIQUE INDEX requested_files_by_content ON requested_files (path, sha256);
CREATE INDEX requested_files_by_digest ON requested_files (sha256);
CREATE INDEX requested_files_by_group ON requested_files (group_id);
CREATE INDEX requested_files_by_artifact ON requested_files (artifact_id);
CREATE INDEX requested_files_by_change ON requested_files (changed);
CREATE INDEX requested_files_by_denial ON requested_files (denied_record) WHERE denied_record IS NOT NULL;
CREATE TABLE last_verdicts (id {key}, verdict TEXT NOT NULL);

-- Who has signed the requested files of each group, with one of those files. `id` is `signers` in the table above.
CREATE TABLE group_signers (
    id {bytes} PRIMARY KEY,
    group_id TEXT NOT NULL,
    signed_by TEXT NOT NULL,
    path TEXT NOT NULL,
    last_served BIGINT
);

-- The signatures that a search for a key's history has read. Nothing has verified them.
CREATE TABLE seen_signatures (
    group_id TEXT NOT NULL,
    path TEXT NOT NULL,
    issuer TEXT NOT NULL,
    released BIGINT,
    PRIMARY KEY (group_id, path, issuer)
);

-- Each client's last denial of each path, for a day. `client` is a user, or else an address. `payload` is in `facts`.
CREATE TABLE client_denials (
    client TEXT NOT NULL,
    path TEXT NOT NULL,
    time BIGINT NOT NULL,
    record BIGINT NOT NULL,
    payload BIGINT NOT NULL,
    PRIMARY KEY (client, path)
);
CREATE INDEX client_denials_by_record ON client_denials (client, record);
CREATE INDEX client_denials_by_time ON client_denials (time);

-- The lines that reviewers have added on the pages or through the API. `id` is the record of that event. `line` has
-- several lines if one decision needed them. The total is the record of the last addition or removal.
CREATE TABLE stored_lines (id {key}, line TEXT NOT NULL, reason TEXT NOT NULL, added_by TEXT NOT NULL, added BIGINT NOT NULL);
INSERT INTO totals VALUES ('stored-lines', 0);

-- The last good copy of each advisory feed. `names` has the ID and the aliases in lower case, each between spaces.
-- `learned` is when the ID was first read from any feed. A record that is gone keeps that time, with an empty `body`, so
-- that its return starts no new grace. The total counts the changes.
CREATE TABLE advisories (
    feed TEXT NOT NULL,
    id TEXT NOT NULL,
    learned BIGINT NOT NULL,
    digest {bytes} NOT NULL,
    names TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (feed, id)
);
INSERT INTO totals VALUES ('advisories', 0);

-- While this is 1, `requested_files` may lack stored files whose records were pruned.
INSERT INTO totals SELECT 'files-without-records', CASE WHEN pruned_seq > 0 THEN 1 ELSE 0 END FROM trail;
