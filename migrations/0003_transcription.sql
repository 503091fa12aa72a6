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
