-- What recognisers and imports wrote can be replaced. What people did is kept apart from it.
--
-- A file of format 3 that is open read-only is not migrated. It is read through the queries of the
-- views called older_*, so each of those must stand alone and end at its first semicolon.

CREATE TEMP VIEW older_sources AS
FROM (
    VALUES
        ('sphinx', 'machine', 10, 'pocketsphinx'),
        ('whisper', 'machine', 20, 'Whisper'),
        ('parakeet', 'machine', 30, 'Parakeet'),
        ('import', 'person', 50, 'an import'),
        ('correction', 'person', 100, 'a correction')
) AS known(source, kind, rank, title);

-- Format 3 put typed words among a source's own, and kept the words that they replaced as JSON.
-- A word was typed by the latest correction that holds it, before the one that replaced it.
CREATE TEMP VIEW older_corrected_words AS
WITH replaced AS (
    SELECT recording_id, number AS replaced_by, source,
        unnest(json_extract(replaced, '/' || replace(replace(source, '~', '~0'), '/', '~1'))::JSON[])
            AS word
    FROM (
        SELECT recording_id, number, replaced, unnest(json_keys(replaced)) AS source
        FROM stddb_index.corrections
    )
), every AS (
    SELECT recording_id, channel, start_s, end_s, word, confidence, speaker, source,
        NULL AS replaced_by, rowid AS word_row
    FROM main.words WHERE recording_id IN (SELECT recording_id FROM stddb_index.corrections)
    UNION ALL
    SELECT recording_id, (word ->> 0)::INTEGER, (word ->> 1)::DOUBLE, (word ->> 2)::DOUBLE,
        word ->> 3, (word ->> 4)::DOUBLE, word ->> 5, source, replaced_by, NULL
    FROM replaced
)
SELECT w.*, (
    SELECT max(c.number) FROM stddb_index.corrections c
    WHERE c.recording_id = w.recording_id AND c.channel = w.channel AND c.source = w.source
        AND (w.start_s + w.end_s) / 2 BETWEEN c.start_s AND c.end_s
        AND (w.replaced_by IS NULL OR c.number < w.replaced_by)
) AS typed_by
FROM every w;

CREATE TEMP VIEW older_edits AS
WITH labelled AS (
    SELECT recording_id, channel, start_s, end_s, speaker, source FROM stddb_index.given_turns
    UNION ALL
    SELECT recording_id, channel, min(start_s), max(end_s), speaker, 'transcript'
    FROM main.words WHERE speaker != '' GROUP BY recording_id, channel, speaker
), lexicon AS (
    SELECT key AS word, unnest(value::VARCHAR[][]) AS phones
    FROM json_each((SELECT value FROM stddb_index.settings WHERE name = 'lexicon'))
), made AS (
    SELECT 1 AS stage, rowid AS place, 'redaction' AS kind, created_at AS made_at, recording_id,
        NULL::INTEGER AS channel, start_s, end_s, NULL::VARCHAR AS subject, reason AS value,
        [{channel: 0, start_s: start_s, end_s: end_s, label: NULL::VARCHAR, text: reason}] AS parts
    FROM stddb_index.redactions
    UNION ALL
    SELECT 2, n.rowid, 'speaker_name', NULL, recording_id, NULL, NULL, NULL, label, name, (
        SELECT list({channel: channel, start_s: start_s, end_s: end_s, label: speaker,
            text: source} ORDER BY start_s)
        FROM labelled t
        WHERE t.recording_id = n.recording_id AND t.source = n.source AND t.speaker = n.label
    )
    FROM stddb_index.speaker_names n
    UNION ALL
    SELECT 3, rowid, 'assignment', NULL, recording_id, channel, start_s, end_s, NULL, speaker,
        [{channel: channel, start_s: start_s, end_s: end_s, label: NULL, text: NULL}]
    FROM stddb_index.given_turns WHERE source = 'person'
    UNION ALL
    SELECT 4, rowid, 'mark', NULL, recording_id, channel, start_s, end_s, query,
        correct::VARCHAR, []
    FROM main.judgments
    UNION ALL
    SELECT 5, 0, 'kept_word', NULL, NULL, NULL, NULL, NULL, word, array_to_string(phones, ' '), []
    FROM lexicon WHERE word IN (SELECT lower(query) FROM main.judgments WHERE correct)
    UNION ALL
    SELECT 6, c.rowid, 'correction', NULL, recording_id, channel, start_s, end_s, NULL, NULL, (
        SELECT list({channel: channel, start_s: start_s, end_s: end_s, label: speaker, text: word}
            ORDER BY start_s, end_s, word_row)
        FROM older_corrected_words w WHERE w.recording_id = c.recording_id AND typed_by = c.number
    )
    FROM stddb_index.corrections c
)
SELECT row_number() OVER (ORDER BY stage, place, subject, value) AS edit_id, edit_id AS step, kind,
    made_at, NULL::TIMESTAMP AS undone_at, recording_id, channel, start_s, end_s, subject, value,
    [struct_insert(part, source := NULL::VARCHAR) FOR part IN coalesce(parts, [])] AS parts
FROM made;

CREATE TEMP VIEW older_untimed AS
SELECT *, NULL::VARCHAR AS text FROM stddb_index.untimed;

CREATE TEMP VIEW older_notices AS
SELECT *, NULL::VARCHAR AS work FROM stddb_index.notices;

-- The same pairs of phones at the same times in two channels are the same speech.
CREATE TEMP VIEW older_doubled AS
WITH heard AS (
    SELECT recording_id, channel, start_s, floor(start_s) AS second, phone,
        lead(phone) OVER (PARTITION BY recording_id, channel ORDER BY start_s) AS following,
        count(*) OVER (PARTITION BY recording_id) AS total
    FROM phones WHERE source = 'network' AND recording_id IN (
        SELECT recording_id FROM segments GROUP BY 1 HAVING count(DISTINCT channel) > 1
    )
)
SELECT recording_id FROM heard a JOIN heard b USING (recording_id, second, phone, following)
WHERE a.channel < b.channel AND abs(a.start_s - b.start_s) < 0.15
GROUP BY 1 HAVING count(*) > 4 + 0.02 * max(a.total);

-- The recordings that reindex must hear again, since some of their speech counts twice.
CREATE TABLE stddb_index.doubled (recording_id VARCHAR NOT NULL);
INSERT INTO stddb_index.doubled FROM older_doubled;

-- The tiers of an imported ELAN or Praat file, as they were.
CREATE TABLE stddb_index.annotations (
    recording_id VARCHAR NOT NULL,
    tier_number INTEGER NOT NULL,
    tier VARCHAR NOT NULL,
    is_main BOOLEAN NOT NULL,
    parent VARCHAR NOT NULL,
    is_speech BOOLEAN NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    text VARCHAR NOT NULL,
    speaker VARCHAR,
    channel INTEGER NOT NULL
);

-- Where transcripts overlap, that of the highest rank is read. A source with no row is a person's.
CREATE TABLE stddb_index.sources (
    source VARCHAR PRIMARY KEY,
    kind VARCHAR NOT NULL,
    rank INTEGER NOT NULL,
    title VARCHAR NOT NULL
);
INSERT INTO stddb_index.sources FROM older_sources;

-- What people did, in order. The edits of one step are undone together. store/edits.py says what
-- each kind keeps in subject, value and parts.
CREATE TABLE stddb_index.edits (
    edit_id BIGINT NOT NULL,
    step BIGINT NOT NULL,
    kind VARCHAR NOT NULL,
    made_at TIMESTAMP,
    undone_at TIMESTAMP,
    recording_id VARCHAR,
    channel INTEGER,
    start_s DOUBLE,
    end_s DOUBLE,
    subject VARCHAR,
    value VARCHAR,
    parts STRUCT(
        channel INTEGER, start_s DOUBLE, end_s DOUBLE, label VARCHAR, text VARCHAR, source VARCHAR
    )[] NOT NULL
);
INSERT INTO stddb_index.edits FROM older_edits;
INSERT INTO stddb_index.settings SELECT 'last_edit', count(*) FROM stddb_index.edits;

-- Each source gets its own words back.
CREATE TEMP TABLE corrected_words AS FROM older_corrected_words;
DELETE FROM main.words
WHERE rowid IN (SELECT word_row FROM corrected_words WHERE typed_by IS NOT NULL);
INSERT INTO main.words BY NAME
SELECT * EXCLUDE (replaced_by, word_row, typed_by) FROM corrected_words
WHERE replaced_by IS NOT NULL AND typed_by IS NULL;

-- The engine indexes these again, with their corrections laid over every source.
INSERT INTO stddb_index.settings
SELECT 'stale_transcripts', to_json(list(DISTINCT recording_id)) FROM stddb_index.corrections
HAVING count(*) > 0;

DROP TABLE temp.corrected_words;
DROP VIEW temp.older_edits;
DROP VIEW temp.older_corrected_words;
DROP VIEW temp.older_sources;
DROP VIEW temp.older_doubled;
DROP VIEW temp.older_untimed;
DROP VIEW temp.older_notices;
DROP TABLE stddb_index.corrections;
DROP TABLE stddb_index.speaker_names;
DELETE FROM stddb_index.given_turns WHERE source = 'person';

-- The rules that split words for the index have a number now. Format 3 named the first by a digest.
UPDATE stddb_index.settings SET value = '1' WHERE name = 'word_rules' AND value = '"0fc1114e7378"';

-- Any recogniser now records the passages that it has heard.
ALTER TABLE stddb_index.transcribed ADD COLUMN source VARCHAR DEFAULT 'whisper';
ALTER TABLE stddb_index.files DROP COLUMN recognisers;

-- People's work whose sound is not in the recording's file any more, or is held closed. Each is a
-- row of the table called home, as JSON. Its times are those of the file that has that checksum.
CREATE TABLE stddb_index.unplaced (
    recording_id VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    channel INTEGER,
    start_s DOUBLE,
    end_s DOUBLE,
    text VARCHAR,
    home VARCHAR NOT NULL,
    stored_row VARCHAR NOT NULL
);

-- Where a name from a list is read in place of what a recogniser wrote. It can be made again.
CREATE TABLE stddb_index.respellings (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    written VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    score DOUBLE NOT NULL
);

-- The words themselves, unless they may have been said in a redacted span.
ALTER TABLE stddb_index.untimed ADD COLUMN text VARCHAR;

-- The work that a notice is about. Doing that again makes the notice stale.
ALTER TABLE stddb_index.notices ADD COLUMN work VARCHAR;

-- A schema of its own, since a user may have a table of this name. stddb searches it after main.
CREATE SCHEMA stddb_work;
CREATE TABLE stddb_work.quotations (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL DEFAULT 1,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    tags VARCHAR[] DEFAULT [],
    note VARCHAR,
    CHECK (0 <= start_s AND start_s < end_s AND end_s < 1e9)
);
COMMENT ON TABLE stddb_work.quotations IS 'The passages that people keep. cite() gives their words.';

-- The files that people took out, so that adding their folder does not bring them back.
CREATE TABLE stddb_index.removed (
    recording_id VARCHAR NOT NULL,
    size BIGINT NOT NULL,
    sha256 VARCHAR NOT NULL,
    path VARCHAR
);

COMMENT ON TABLE main.words IS 'What recognisers and imports wrote, without corrections. After editing it, run stddb reindex.';
