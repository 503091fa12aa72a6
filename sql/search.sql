-- Made anew whenever a database is opened: stored, they would fail in clients that lack stddb.
-- Each stddb_* macro takes a struct of arguments to Python; see stddb/search/udfs/register.py,
-- which also writes out the options that stddb/search/options.py declares.

-- A subquery with no rows is a NULL with a type, which must mean "no recordings". Only a bare NULL
-- is "no filter".
CREATE MACRO stddb_among(among) AS
    CASE WHEN among IS NULL AND typeof(among) != typeof(NULL) THEN '[]'::JSON ELSE to_json(among) END;

CREATE MACRO stddb_texts(texts) AS
    CASE WHEN typeof(texts) LIKE '%]' THEN to_json(texts) ELSE to_json(texts::VARCHAR) END;

CREATE MACRO search(term, $parameters(term)) AS TABLE
SELECT unnest(stddb_search({term: stddb_texts(term), $arguments(term)}), recursive := true);
COMMENT ON MACRO TABLE search IS 'Where a typed word or phrase, or each of a list, was spoken.';

CREATE MACRO find(query, $parameters(term)) AS TABLE
SELECT unnest(stddb_search({expression: stddb_texts(query), $arguments(term)}), recursive := true);
COMMENT ON MACRO TABLE find IS 'Where a query with OR, AND, NOT or NEAR holds.';

CREATE MACRO search_topic(text, $parameters(term)) AS TABLE
SELECT unnest(stddb_search({topic: stddb_texts(text), $arguments(term)}), recursive := true);
COMMENT ON MACRO TABLE search_topic IS 'The passages that speak of a topic, in any words. Their scores only rank.';

CREATE MACRO search_phones(phones, $parameters(phones)) AS TABLE
SELECT unnest(stddb_search({phones: stddb_texts(phones), $arguments(phones)}), recursive := true);
COMMENT ON MACRO TABLE search_phones IS 'Where a sequence of phones, with spaces between, was spoken.';

CREATE MACRO search_audio(example, $parameters(example)) AS TABLE
SELECT unnest(stddb_search({example: example, $arguments(example)}), recursive := true);
COMMENT ON MACRO TABLE search_audio IS 'Where the term in a sound file, or in a list of takes, was spoken.';

CREATE MACRO search_like(recording_id, start_s, end_s, channel := NULL, $parameters(example)) AS TABLE
SELECT unnest(stddb_search({
    example: {recording_id: recording_id, start_s: start_s, end_s: end_s, channel: channel},
    $arguments(example)
}), recursive := true);
COMMENT ON MACRO TABLE search_like IS 'Where what is said in a span of the corpus was spoken.';

CREATE MACRO explain_search(
    term := NULL, example := NULL, phones := NULL, $parameters(term example)
) AS TABLE
SELECT unnest(stddb_explain_search({
    term: stddb_texts(term), example: example, phones: stddb_texts(phones), $arguments(term example)
}), recursive := true);
COMMENT ON MACRO TABLE explain_search IS 'A row for each stage of a search: its candidates and its time.';

CREATE MACRO heard(
    recording_id, start_s, end_s, channel := NULL, verify := NULL, whisper_model := NULL
) AS stddb_heard({
    span: {recording_id: recording_id, start_s: start_s, end_s: end_s, channel: channel},
    verify: verify::BOOLEAN, whisper_model: whisper_model
});
COMMENT ON MACRO heard IS 'The words in a span: those of a transcript, or else a recogniser''s or a rough guess.';

CREATE MACRO cite(recording_id, start_s, end_s, channel := NULL) AS stddb_cite({
    span: {recording_id: recording_id, start_s: start_s, end_s: end_s, channel: channel},
    title: recording_id::VARCHAR
});
COMMENT ON MACRO cite IS 'The words of a span, with who said them and where. A hit gives its sentence.';

CREATE MACRO speaker_at(recording_id, time_s, channel := NULL) AS stddb_speaker_at({
    span: {recording_id: recording_id, start_s: time_s::DOUBLE, end_s: time_s + 0.001, channel: channel}
});
COMMENT ON MACRO speaker_at IS 'Who speaks at that time, or within a second of it.';

-- It is a struct in a select list, and a table of at most one row after FROM.
CREATE MACRO stddb_replies(recording_id, time_s, channel) AS stddb_reply_to({
    span: {recording_id: recording_id, start_s: time_s::DOUBLE, end_s: time_s + 0.001, channel: channel}
});

CREATE MACRO reply_to(recording_id, time_s, channel := NULL) AS
    stddb_replies(recording_id, time_s, channel)[1];
COMMENT ON MACRO reply_to IS 'What another speaker says next: speaker, start_s, end_s and text.';

CREATE MACRO reply_to(recording_id, time_s, channel := NULL) AS TABLE
SELECT unnest(stddb_replies(recording_id, time_s, channel), recursive := true);
COMMENT ON MACRO TABLE reply_to IS 'What another speaker says next, as a row.';
