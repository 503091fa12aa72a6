-- Each passage that Whisper has transcribed into words. The checksum is of its words as they were
-- written, so a passage that a person has corrected since is known, and is never replaced.

CREATE TABLE stddb_index.transcribed (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    start_ms BIGINT NOT NULL,
    end_ms BIGINT NOT NULL,
    recogniser VARCHAR NOT NULL,
    checksum BIGINT NOT NULL
);

-- Who speaks when, as the network heard it, as a file gave it, or as a person set it.
CREATE TABLE stddb_index.given_turns (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    speaker VARCHAR NOT NULL,
    source VARCHAR NOT NULL
);

-- What people have called the labels of those turns, and of transcripts.
CREATE TABLE stddb_index.speaker_names (
    recording_id VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    label VARCHAR NOT NULL,
    name VARCHAR NOT NULL
);

-- All of those put together. It is made again whenever one of them changes.
CREATE TABLE stddb_index.turns (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    speaker VARCHAR NOT NULL,
    source VARCHAR NOT NULL
);

-- One vector for each voice of a recording, by which names are suggested.
CREATE TABLE stddb_index.voiceprints (
    recording_id VARCHAR NOT NULL,
    label VARCHAR NOT NULL,
    speaker VARCHAR NOT NULL,
    seconds DOUBLE NOT NULL,
    head VARCHAR NOT NULL,
    embedding FLOAT[] NOT NULL
);

-- How many speakers were asked for: 0 for none, and NULL to find out.
CREATE TABLE stddb_index.diarized (recording_id VARCHAR NOT NULL, speakers INTEGER);

-- A user may have a table of this name already.
CREATE VIEW IF NOT EXISTS turns AS
SELECT recording_id, channel, start_s, end_s, speaker, source FROM stddb_index.turns;

-- Each span whose words a person typed, with the words that it had before, as JSON.
CREATE TABLE stddb_index.corrections (
    recording_id VARCHAR NOT NULL,
    number INTEGER NOT NULL,
    channel INTEGER NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    source VARCHAR NOT NULL,
    replaced VARCHAR NOT NULL
);

-- Spans that are closed, in every channel. The checksum finds the same sound under another id.
CREATE TABLE stddb_index.redactions (
    recording_id VARCHAR NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    reason VARCHAR,
    created_at TIMESTAMP NOT NULL,
    sha256 VARCHAR
);

CREATE VIEW IF NOT EXISTS redactions AS
SELECT recording_id, start_s, end_s, reason, created_at FROM stddb_index.redactions;

-- Where an imported transcript has words that were not found in the sound, and how many.
CREATE TABLE stddb_index.untimed (
    recording_id VARCHAR NOT NULL,
    channel INTEGER NOT NULL,
    time_s DOUBLE NOT NULL,
    words INTEGER NOT NULL
);

-- The sound files of the spoken queries that people have named.
CREATE TABLE stddb_index.takes (query VARCHAR NOT NULL, sound BLOB NOT NULL);

-- What went wrong in the page's work, until someone dismisses it.
CREATE TABLE stddb_index.notices (line VARCHAR NOT NULL, held_transcript VARCHAR);

COMMENT ON TABLE judgments IS 'Your own verdicts on hits, which re-ranking learns from. Only a redaction deletes any.';
