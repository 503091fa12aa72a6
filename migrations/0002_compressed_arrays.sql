-- Arrays may now be compressed, or left out and derived when a search needs them.
-- Shards of format 1 stay as they are until they are merged or reindexed.

ALTER TABLE stddb_index.arrays ADD COLUMN codec VARCHAR DEFAULT 'raw';
ALTER TABLE stddb_index.arrays ADD COLUMN stored_bytes BIGINT;

CREATE OR REPLACE VIEW index_status AS
WITH sizes AS (
    SELECT layer, count(DISTINCT shard_id) AS shards,
        sum(coalesce(stored_bytes, bytes))::BIGINT AS bytes
    FROM stddb_index.shards JOIN stddb_index.arrays ON bundle = 'shard_' || shard_id
    GROUP BY layer
), contents AS (
    SELECT layer, list_sort(list(DISTINCT source)) AS sources,
        count(DISTINCT recording_id) AS recordings, sum(spans.length)::BIGINT AS entries
    FROM stddb_index.shards JOIN stddb_index.spans USING (shard_id)
    GROUP BY layer
)
SELECT layer, sources, recordings, entries, shards, bytes
FROM contents JOIN sizes USING (layer)
ORDER BY list_position(['sound', 'phones', 'phone_lattices', 'words', 'word_lattices'], layer);
COMMENT ON VIEW index_status IS 'One row per layer that can be searched. Entries are frames, phones or arcs.';
