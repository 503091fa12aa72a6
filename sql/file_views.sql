-- The views of a file that need stddb. Each function is in the select list, so a filter on
-- a term or a recording spares the work on the others.

CREATE VIEW term_hits AS
SELECT term, unnest(stddb_search({term: term, min_score: 0.01}), recursive := true)
FROM terms;
COMMENT ON VIEW term_hits IS 'All the hits of each term on the watch list, searched when read.';

CREATE VIEW sentences AS
SELECT recording_id, unnest(stddb_sentences({
    span: {recording_id: recording_id, start_s: 0, end_s: 1e9}
}), recursive := true)
FROM (FROM recordings ORDER BY recording_id);
COMMENT ON VIEW sentences IS 'The transcript as people read it, with their corrections.';
