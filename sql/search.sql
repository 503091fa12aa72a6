-- Made anew on each connection: stored, they would fail in clients that lack stddb.
-- Each stddb_* macro takes a struct of arguments to Python; see stddb/search/udfs/register.py.

-- A subquery with no rows is a NULL with a type, which must mean "no recordings". Only a bare NULL
-- is "no filter".
CREATE TEMP MACRO stddb_among(among) AS
    CASE WHEN among IS NULL AND typeof(among) != typeof(NULL) THEN '[]'::JSON ELSE to_json(among) END;

CREATE TEMP MACRO stddb_texts(texts) AS
    CASE WHEN typeof(texts) LIKE '%]' THEN to_json(texts) ELSE to_json(texts::VARCHAR) END;

CREATE TEMP MACRO search(
    term, method := NULL, top_k := NULL, among := NULL, threshold := NULL, max_cost := NULL,
    rerank := NULL, exhaustive := NULL, cost_ratio := NULL, language := NULL
) AS TABLE
SELECT unnest(stddb_search({
    term: stddb_texts(term), language: language, method: method, top_k: top_k, among: stddb_among(among),
    threshold: threshold, max_cost: max_cost, rerank: rerank, exhaustive: exhaustive,
    cost_ratio: cost_ratio
}), recursive := true);
COMMENT ON MACRO TABLE search IS 'Where a typed word or phrase, or each of a list, was spoken.';

CREATE TEMP MACRO search_phones(
    phones, method := NULL, top_k := NULL, among := NULL, threshold := NULL, max_cost := NULL,
    rerank := NULL, exhaustive := NULL, cost_ratio := NULL
) AS TABLE
SELECT unnest(stddb_search({
    phones: stddb_texts(phones), method: method, top_k: top_k, among: stddb_among(among),
    threshold: threshold, max_cost: max_cost, rerank: rerank, exhaustive: exhaustive,
    cost_ratio: cost_ratio
}), recursive := true);
COMMENT ON MACRO TABLE search_phones IS 'Where a sequence of phones, with spaces between, was spoken.';

CREATE TEMP MACRO search_audio(
    example, method := NULL, top_k := NULL, among := NULL, threshold := NULL, max_cost := NULL,
    features := NULL, beam := NULL, permutations := NULL, min_similarity := NULL,
    min_density := NULL, rerank := NULL, exhaustive := NULL, cost_ratio := NULL
) AS TABLE
SELECT unnest(stddb_search({
    example: example, method: method, top_k: top_k, among: stddb_among(among),
    threshold: threshold, max_cost: max_cost, features: features, beam: beam,
    permutations: permutations, min_similarity: min_similarity, min_density: min_density,
    rerank: rerank, exhaustive: exhaustive,
    cost_ratio: cost_ratio
}), recursive := true);
COMMENT ON MACRO TABLE search_audio IS 'Where the term in a sound file, or in a list of takes, was spoken.';

CREATE TEMP MACRO search_like(
    recording_id, start_s, end_s, channel := NULL,
    method := NULL, top_k := NULL, among := NULL, threshold := NULL, max_cost := NULL,
    features := NULL, beam := NULL, permutations := NULL, min_similarity := NULL,
    min_density := NULL, rerank := NULL, exhaustive := NULL, cost_ratio := NULL
) AS TABLE
SELECT unnest(stddb_search({
    example: {recording_id: recording_id, start_s: start_s, end_s: end_s, channel: channel},
    method: method, top_k: top_k, among: stddb_among(among),
    threshold: threshold, max_cost: max_cost, features: features, beam: beam,
    permutations: permutations, min_similarity: min_similarity, min_density: min_density,
    rerank: rerank, exhaustive: exhaustive,
    cost_ratio: cost_ratio
}), recursive := true);
COMMENT ON MACRO TABLE search_like IS 'Where what is said in a span of the corpus was spoken.';

CREATE TEMP MACRO heard(recording_id, start_s, end_s, channel := NULL) AS stddb_heard({
    span: {recording_id: recording_id, start_s: start_s, end_s: end_s, channel: channel}
});
COMMENT ON MACRO heard IS 'The words in a span: those of a transcript, or else a rough guess from the sound.';

-- The search is in the select list, so a filter on term spares the other terms' searches.
CREATE TEMP VIEW term_hits AS
SELECT term, unnest(stddb_search({term: term}), recursive := true) FROM terms;
COMMENT ON VIEW term_hits IS 'The best hits of each term on the watch list, searched when read.';
