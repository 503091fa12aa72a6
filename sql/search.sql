-- Made anew on each connection: stored, they would fail in clients that lack stddb.
-- Each stddb_* macro takes a struct of arguments to Python; see stddb/search/udfs/register.py.

-- list() of no rows is NULL, which must mean "no recordings" and not "no filter".
CREATE TEMP MACRO stddb_among(among) AS
    CASE WHEN among IS NULL AND typeof(among) LIKE '%]' THEN '[]'::JSON ELSE to_json(among) END;

CREATE TEMP MACRO search(
    term, method := NULL, top_k := NULL, among := NULL, threshold := NULL, max_cost := NULL,
    rerank := NULL, exhaustive := NULL, cost_ratio := NULL
) AS TABLE
SELECT unnest(stddb_search({
    term: term::VARCHAR, method: method, top_k: top_k, among: stddb_among(among),
    threshold: threshold, max_cost: max_cost, rerank: rerank, exhaustive: exhaustive,
    cost_ratio: cost_ratio
}), recursive := true);
COMMENT ON MACRO TABLE search IS 'Where a typed word or phrase was spoken.';

CREATE TEMP MACRO search_phones(
    phones, method := NULL, top_k := NULL, among := NULL, threshold := NULL, max_cost := NULL,
    rerank := NULL, exhaustive := NULL, cost_ratio := NULL
) AS TABLE
SELECT unnest(stddb_search({
    phones: phones::VARCHAR, method: method, top_k: top_k, among: stddb_among(among),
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

-- The search is in the select list, so a filter on term spares the other terms' searches.
CREATE TEMP VIEW term_hits AS
SELECT term, unnest(stddb_search({term: term}), recursive := true) FROM terms;
COMMENT ON VIEW term_hits IS 'The best hits of each term on the watch list, searched when read.';
