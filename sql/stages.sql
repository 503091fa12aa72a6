-- The stages of a search, for pipelines of one's own.

CREATE MACRO pronounce(term, language := NULL) AS TABLE
SELECT unnest(stddb_pronounce({term: term::VARCHAR, language: language}), recursive := true);
COMMENT ON MACRO TABLE pronounce IS 'The pronunciations that a typed term is searched by.';

CREATE MACRO suffix_search(phones, max_cost := 0.2, among := NULL) AS TABLE
SELECT unnest(stddb_suffix_search({
    phones: phones::VARCHAR, max_cost: max_cost, among: stddb_among(among)
}), recursive := true);
COMMENT ON MACRO TABLE suffix_search IS 'Every place in the phone transcripts within an edit cost of the phones.';

CREATE MACRO lsh_probe(
    example, beam := NULL, permutations := NULL, min_similarity := NULL, among := NULL
) AS TABLE
SELECT unnest(stddb_lsh_probe({
    example: example, beam: beam, permutations: permutations, min_similarity: min_similarity,
    among: stddb_among(among)
}), recursive := true);
COMMENT ON MACRO TABLE lsh_probe IS 'The frames that the signature index finds near each frame of an example.';

CREATE MACRO dtw_score(
    example, recording_id, start_s, end_s, channel := NULL, features := NULL
) AS stddb_dtw_score({
    example: example, features: features,
    span: {recording_id: recording_id, start_s: start_s, end_s: end_s, channel: channel}
});
COMMENT ON MACRO dtw_score IS 'How well an example fits somewhere in a span, from 0 to 1.';

CREATE MACRO svm_rerank(
    hits, acoustic := NULL, context := NULL, weight := NULL, iterations := NULL, threshold := NULL
) AS TABLE
SELECT unnest(stddb_svm_rerank({
    hits: hits, acoustic: acoustic, context: context, weight: weight, iterations: iterations,
    threshold: threshold
}), recursive := true);
COMMENT ON MACRO TABLE svm_rerank IS 'A list of hits, re-ranked for each query by an SVM that learns from the best of them and from judgments.';
