-- Records that were written together, in place of their rows in `records`. `seq` is the number of the first. Each takes
-- 48 bytes: its time in 8, its fact and its visitor in 4 each, all little-endian, and then its link.
CREATE TABLE record_runs (seq {key}, entries {bytes} NOT NULL);
