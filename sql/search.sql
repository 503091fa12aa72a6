-- Made anew on each connection: stored, they would fail in clients that lack stddb.
-- Each stddb_* macro takes a struct of arguments to Python; see stddb/search/udfs/register.py,
-- which also writes out the options that stddb/search/options.py declares.

-- A subquery with no rows is a NULL with a type, which must mean "no recordings". Only a bare NULL
-- is "no filter".
CREATE TEMP MACRO stddb_among(among) AS
    CASE WHEN among IS NULL AND typeof(among) != typeof(NULL) THEN '[]'::JSON ELSE to_json(among) END;

CREATE TEMP MACRO stddb_texts(texts) AS
    CASE WHEN typeof(texts) LIKE '%]' THEN to_json(texts) ELSE to_json(texts::VARCHAR) END;

CREATE TEMP MACRO search(term, $parameters(term)) AS TABLE
SELECT unnest(stddb_search({term: stddb_texts(term), $arguments(term)}), recursive := true);
COMMENT ON MACRO TABLE search IS 'Where a typed word or phrase, or each of a list, was spoken.';

CREATE TEMP MACRO find(query, $parameters(term)) AS TABLE
SELECT unnest(stddb_search({expression: stddb_texts(query), $arguments(term)}), recursive := true);
COMMENT ON MACRO TABLE find IS 'Where a query with OR, AND, NOT or NEAR holds.';

CREATE TEMP MACRO search_phones(phones, $parameters(phones)) AS TABLE
SELECT unnest(stddb_search({phones: stddb_texts(phones), $arguments(phones)}), recursive := true);
COMMENT ON MACRO TABLE search_phones IS 'Where a sequence of phones, with spaces between, was spoken.';

CREATE TEMP MACRO search_audio(example, $parameters(example)) AS TABLE
SELECT unnest(stddb_search({example: example, $arguments(example)}), recursive := true);
COMMENT ON MACRO TABLE search_audio IS 'Where the term in a sound file, or in a list of takes, was spoken.';

CREATE TEMP MACRO search_like(recording_id, start_s, end_s, channel := NULL, $parameters(example)) AS TABLE
SELECT unnest(stddb_search({
    example: {recording_id: recording_id, start_s: start_s, end_s: end_s, channel: channel},
    $arguments(example)
}), recursive := true);
COMMENT ON MACRO TABLE search_like IS 'Where what is said in a span of the corpus was spoken.';

CREATE TEMP MACRO explain_search(
    term := NULL, example := NULL, phones := NULL, $parameters(term example)
) AS TABLE
SELECT unnest(stddb_explain_search({
    term: stddb_texts(term), example: example, phones: stddb_texts(phones), $arguments(term example)
}), recursive := true);
COMMENT ON MACRO TABLE explain_search IS 'A row for each stage of a search: its candidates and its time.';

CREATE TEMP MACRO heard(
    recording_id, start_s, end_s, channel := NULL, verify := NULL, whisper_model := NULL
) AS stddb_heard({
    span: {recording_id: recording_id, start_s: start_s, end_s: end_s, channel: channel},
    verify: verify::BOOLEAN, whisper_model: whisper_model
});
COMMENT ON MACRO heard IS 'The words in a span: those of a transcript, or else Whisper''s or a rough guess.';

CREATE TEMP MACRO speaker_at(recording_id, time_s, channel := NULL) AS stddb_speaker_at({
    span: {recording_id: recording_id, start_s: time_s::DOUBLE, end_s: time_s + 0.001, channel: channel}
});
COMMENT ON MACRO speaker_at IS 'Who speaks at that time, or within a second of it.';

-- The search is in the select list, so a filter on term spares the other terms' searches.
CREATE TEMP VIEW term_hits AS
SELECT term, unnest(stddb_search({term: term, min_score: 0.01}), recursive := true) FROM terms;
COMMENT ON VIEW term_hits IS 'All the hits of each term on the watch list, searched when read.';
