-- What a corpus holds, with no query.

CREATE MACRO repeats(top_k := 100, among := NULL) AS TABLE
SELECT unnest(stddb_repeats({top_k: top_k, among: stddb_among(among)}), recursive := true);
COMMENT ON MACRO TABLE repeats IS 'The places of the stretches of sound that recur most strikingly.';

CREATE MACRO key_terms(top_k := 20, among := NULL) AS TABLE
SELECT unnest(stddb_key_terms({top_k: top_k, among: stddb_among(among)}), max_depth := 2);
COMMENT ON MACRO TABLE key_terms IS 'For each recording, the names, words and phrases that set it apart.';
