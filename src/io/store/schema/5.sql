-- Only jars and POMs had their stated version read. The space keeps the size that `totals` has counted.
UPDATE files SET evidence = replace(evidence, '"stated_version":"nothing"', '"stated_version": "unread"')
WHERE path NOT LIKE '%.jar' AND path NOT LIKE '%.pom';
