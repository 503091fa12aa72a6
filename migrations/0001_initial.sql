-- Plain tables and views only: any DuckDB client must be able to read all of this.

CREATE TABLE recordings (
    recording_id VARCHAR PRIMARY KEY,
    path VARCHAR,
    duration_s DOUBLE,
    channels INTEGER,
    sample_rate INTEGER
);
COMMENT ON TABLE recordings IS 'One row per recording. Further columns are your own metadata.';
COMMENT ON COLUMN recordings.recording_id IS 'The path below the added folder, without its extension.';
COMMENT ON COLUMN recordings.path IS 'Where the file was last seen; NULL for a transcript with no audio.';
COMMENT ON COLUMN recordings.duration_s IS 'Length in seconds.';
COMMENT ON COLUMN recordings.channels IS 'Channels in the file, copies included.';
COMMENT ON COLUMN recordings.sample_rate IS 'Samples per second in the file.';

CREATE TABLE segments (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL
);
COMMENT ON TABLE segments IS 'The speech that was found, in pieces of at most 30 s. Channels count from 1.';

CREATE TABLE words (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    word VARCHAR NOT NULL,
    confidence DOUBLE,
    source VARCHAR NOT NULL,
    speaker VARCHAR
);
COMMENT ON TABLE words IS 'Timed word transcripts. After editing them, run stddb reindex.';
COMMENT ON COLUMN words.confidence IS 'From 0 to 1; NULL if the source gave none.';
COMMENT ON COLUMN words.source IS 'The recogniser''s name, or ''import''.';

CREATE TABLE phones (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    phone VARCHAR NOT NULL,
    source VARCHAR NOT NULL
);
COMMENT ON TABLE phones IS 'Timed phone transcripts: heard by the network, or spelt out from words.';
COMMENT ON COLUMN phones.source IS '''network'', or the source of the words.';

CREATE TABLE terms (
    term VARCHAR PRIMARY KEY CHECK (regexp_matches(term, '[\pL\pN&]'))
);
COMMENT ON TABLE terms IS 'Your watch list. The view term_hits searches for each term.';

CREATE TABLE runs (
    run VARCHAR PRIMARY KEY,
    created_at TIMESTAMP NOT NULL,
    queries VARCHAR[] NOT NULL,
    options VARCHAR NOT NULL
);
COMMENT ON TABLE runs IS 'Saved searches. Their hits are in detections.';
COMMENT ON COLUMN runs.created_at IS 'In UTC.';
COMMENT ON COLUMN runs.queries IS 'All that was asked, whether or not it was found.';
COMMENT ON COLUMN runs.options IS 'The search options, as JSON.';

CREATE TABLE detections (
    run VARCHAR NOT NULL,
    query VARCHAR NOT NULL,
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    score DOUBLE NOT NULL,
    decision BOOLEAN NOT NULL,
    rank INTEGER NOT NULL,
    method VARCHAR NOT NULL,
    matched VARCHAR
);
COMMENT ON TABLE detections IS 'The hits of saved runs.';
COMMENT ON COLUMN detections.score IS 'From 0 to 1; higher is better.';
COMMENT ON COLUMN detections.decision IS 'Whether the score reached the threshold.';
COMMENT ON COLUMN detections.matched IS 'What was heard there.';

CREATE TABLE judgments (
    query VARCHAR NOT NULL,
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL DEFAULT 1,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    correct BOOLEAN NOT NULL
);
COMMENT ON TABLE judgments IS 'Your own verdicts on hits, which re-ranking learns from. No command deletes them.';

CREATE TABLE verdicts (
    run VARCHAR NOT NULL,
    query VARCHAR NOT NULL,
    recording_id VARCHAR NOT NULL,
    channel INTEGER,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    score DOUBLE,
    decision BOOLEAN,
    correct BOOLEAN,
    verdict VARCHAR NOT NULL
);
COMMENT ON TABLE verdicts IS 'The last evaluation of each run: a row per hit, and one with no score per occurrence that no hit found.';
COMMENT ON COLUMN verdicts.correct IS 'Whether the reference has the term at this hit.';
COMMENT ON COLUMN verdicts.verdict IS 'correct, false_alarm, miss or rejected (wrong, and decided so).';

-- Internals. This schema and its ledger, stddb_index.migrations, precede every migration.

CREATE TABLE stddb_index.settings (name VARCHAR PRIMARY KEY, value VARCHAR NOT NULL);
INSERT INTO stddb_index.settings VALUES ('generation', '0');

-- What each recording's file held when it was indexed, and what has been made from it.
CREATE TABLE stddb_index.files (
    recording_id VARCHAR NOT NULL,
    size BIGINT NOT NULL,
    modified_ns BIGINT NOT NULL,
    sha256 VARCHAR NOT NULL,
    has_sound BOOLEAN NOT NULL,
    recognisers VARCHAR[] NOT NULL
);

-- A bundle is a table (name, position, data) of little-endian arrays cut into small blobs.
-- Each shard is one, so that dropping it frees its space at once.
CREATE TABLE stddb_index.arrays (
    bundle VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    dtype VARCHAR NOT NULL,
    shape BIGINT[] NOT NULL,
    bytes BIGINT NOT NULL,
    crc32 BIGINT NOT NULL
);

CREATE TABLE stddb_index.shards (
    shard_id BIGINT NOT NULL,
    layer VARCHAR NOT NULL,
    length BIGINT NOT NULL
);

-- Which rows of a shard belong to which recording. Rows in no span are dead.
CREATE TABLE stddb_index.spans (
    shard_id BIGINT NOT NULL,
    first_row BIGINT NOT NULL,
    length BIGINT NOT NULL,
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    source VARCHAR NOT NULL,
    start_ms BIGINT NOT NULL
);

-- One lattice per recording, channel and source. The label of a silent arc is ''.
CREATE TABLE stddb_index.arcs (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    source VARCHAR NOT NULL,
    start_node INTEGER NOT NULL,
    end_node INTEGER NOT NULL,
    start_ms INTEGER NOT NULL,
    end_ms INTEGER NOT NULL,
    label VARCHAR NOT NULL,
    posterior FLOAT NOT NULL
);

CREATE VIEW lattice_arcs AS
SELECT recording_id, channel, CASE source WHEN 'network' THEN 'phones' ELSE 'words' END AS layer,
    source, start_ms / 1000 AS start_s, end_ms / 1000 AS end_s, nullif(label, '') AS label,
    posterior::DOUBLE AS posterior, start_node, end_node
FROM stddb_index.arcs
UNION ALL
SELECT recording_id, channel, 'words', source, start_s, end_s, word, coalesce(confidence, 1),
    place - 1, place
FROM (
    SELECT recording_id, channel, source, start_s, end_s, word, confidence,
        row_number() OVER (PARTITION BY recording_id, channel, source ORDER BY start_s, end_s, word)
            ::INTEGER AS place
    FROM words ANTI JOIN stddb_index.arcs USING (recording_id, channel, source)
);
COMMENT ON VIEW lattice_arcs IS 'Every word and phone hypothesis; a NULL label says nothing. A transcript is a lattice with one path.';

CREATE VIEW index_status AS
WITH sizes AS (
    SELECT layer, count(DISTINCT shard_id) AS shards, sum(bytes)::BIGINT AS bytes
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
