"""The SQL surface, and the file as other clients see it."""

import duckdb
import pytest
from conftest import CORPUS, all_say, column, rows, saying, write_ctm

import stddb
from stddb.search import plans
from stddb.search.options import SearchOptions

EXAMPLE = str(CORPUS / "example.flac")


def test_each_macro_gives_what_python_gives(demo):
    for sql, parameters, relation in [
        (
            "search('harvest', method := 'suffix', top_k := 7)",
            None,
            demo.search("harvest", method="suffix", top_k=7),
        ),
        (
            "search_phones('HH AA R V', threshold := 0.1)",
            None,
            demo.search_phones("HH AA R V", threshold=0.1),
        ),
        (
            "search_audio(?, method := 'rails', beam := 30)",
            [EXAMPLE],
            demo.search_audio(EXAMPLE, method="rails", beam=30),
        ),
        ("search_audio([$1, $1])", [EXAMPLE], demo.search_audio([EXAMPLE, EXAMPLE])),
        ("search_like('sea/keeper', 0.6, 1.2)", None, demo.search_like("sea/keeper", 0.6, 1.2)),
    ]:
        assert rows(demo.sql(f"FROM {sql}", parameters)) == rows(relation) != []


def test_among_takes_a_subquery_even_an_empty_one(demo):
    query = """
        FROM search('harvest', top_k := 1,
            among := (SELECT list(recording_id) FROM recordings WHERE topic = ?))
    """
    assert column(demo.sql(query, ["town"])) == ["town/festival"]
    assert column(demo.sql(query, ["nowhere"])) == []


def test_a_lateral_join_searches_for_each_row(demo, tmp_path):
    (tmp_path / "words.csv").write_text("word,n\nlighthouse,1\n,2\nharvest,3\nharvest,4\n")
    found = demo.sql(
        f"SELECT k.n, h.recording_id FROM '{tmp_path}/words.csv' k, "
        "search(k.word, top_k := 1) h ORDER BY n"
    )
    (one, first), (three, second), (four, third) = found.fetchall()
    assert (one, three, four, second) == (1, 3, 4, third)
    assert first in saying("lighthouse")
    assert second in saying("harvest")


def test_the_watch_list_is_live_and_searches_only_what_is_asked(db, tmp_path, monkeypatch):
    db.sql("INSERT INTO terms (term) VALUES ('river'), ('bridge'), ('mill')")
    db.import_files(write_ctm(tmp_path / "t.ctm", a="the river"))
    query = "FROM term_hits WHERE term = 'river' AND decision"
    assert column(db.sql(query)) == ["a"]
    db.import_files(write_ctm(tmp_path / "t.ctm", b="a river"))
    asked, search = [], plans.rank
    monkeypatch.setattr(
        plans, "rank", lambda reader, given: asked.extend(given) or search(reader, given)
    )
    db.sql(f"EXPLAIN {query}").fetchall()
    assert column(db.sql(query)) == ["a", "b"]
    assert [query.name for query, *_ in asked] == ["river"]
    with pytest.raises(duckdb.ConstraintException):
        db.sql("INSERT INTO terms VALUES (' ')")


def test_a_problem_is_one_line_in_sql(demo):
    with pytest.raises(duckdb.Error, match=r"^[^\n]*unknown phone 'QQ'[^\n]*$"):
        demo.sql("FROM search_phones('QQ')").fetchall()


def test_a_term_stays_text(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "t.ctm", a="drop table terms"))
    term = "'); DROP TABLE terms; --\""
    assert column(db.sql("FROM search(?, top_k := 1)", [term]), "query") == [term]
    assert rows(db.sql("FROM terms")) == []


def test_suffix_search_gives_edit_costs(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "t.ctm", a="pit", b="bit", c="saw"))
    found = db.sql("SELECT recording_id, cost FROM suffix_search('P IH T')").fetchall()
    assert found == [("a", 0), ("b", 3 / 24)]  # one feature apart: (2 + 1) / 8, over three phones
    assert column(db.sql("FROM pronounce('bit')"), "phones") == ["B IH T"]


def test_lsh_probe_finds_each_frame_of_a_span_itself(demo):
    found = demo.sql("""
        SELECT DISTINCT query_s
        FROM lsh_probe({recording_id: 'sea/keeper', start_s: 0.6, end_s: 0.9}, beam := 4)
        WHERE recording_id = 'sea/keeper' AND abs(start_s - 0.6 - query_s) < 0.001
            AND similarity = 1
    """)
    assert len(found.fetchall()) == 10


def test_dtw_score_ranks_segments(demo):
    query = "SELECT recording_id, dtw_score(?, recording_id, start_s, end_s) s FROM segments"
    scored = demo.sql(f"{query} ORDER BY s DESC", [EXAMPLE]).fetchall()
    assert {name for name, _ in scored[:4]} == saying("harvest")
    assert 0 < scored[-1][1] < scored[0][1] < 1
    span = "{recording_id: 'sea/keeper', start_s: 0.6, end_s: 1.2}"
    query = f"SELECT dtw_score({span}, 'sea/keeper', 0, 3), dtw_score({span}, 'sea/keeper', 50, 60)"
    assert demo.sql(query).fetchall() == [(pytest.approx(1, abs=1e-4), None)]


def test_saved_runs_are_plain_tables_for_any_client(demo_copy):
    with stddb.connect(demo_copy) as db:
        hits = db.search(["harvest", "lighthouse"], top_k=2, save="may").fetchall()
        with pytest.raises(stddb.StddbError, match="already a run named 'may'"):
            db.search("band", save="may")
    with duckdb.connect(demo_copy, read_only=True) as plain:
        assert (
            plain.sql("SELECT * EXCLUDE run FROM detections WHERE run = 'may'").fetchall() == hits
        )
        assert plain.sql("SELECT queries FROM runs").fetchall() == [(["harvest", "lighthouse"],)]
        for view in ("lattice_arcs", "index_status"):
            assert plain.table(view).fetchall()
        assert plain.sql("SELECT version FROM stddb_index.migrations").fetchall() == [
            (1,),
            (2,),
            (3,),
            (4,),
        ]


def test_the_file_has_the_storage_version_of_duckdb_1_0(demo_file):
    assert int.from_bytes(demo_file.read_bytes()[12:20], "little") == 64


def test_everything_public_has_a_comment(demo):
    listed = demo.sql("""
        SELECT table_name, comment FROM duckdb_tables() WHERE schema_name = 'main'
        UNION ALL SELECT view_name, comment FROM duckdb_views() WHERE NOT internal
        UNION ALL SELECT function_name, comment FROM duckdb_functions()
        WHERE NOT internal AND function_type LIKE '%macro'
    """).fetchall()
    public = {
        name: comment for name, comment in listed if not name.startswith(("stddb_", "arrow_"))
    }
    assert all(public.values())
    assert public.keys() == {
        *"recordings segments words phones lattice_arcs terms term_hits runs detections".split(),
        *"judgments index_status search search_phones search_audio search_like".split(),
        *"pronounce suffix_search lsh_probe dtw_score svm_rerank verdicts heard".split(),
        "explain_search",
        "find",
        "speaker_at",
        "transcript_spans",
        "redactions",
        "repeats",
        "key_terms",
        "turns",
        *"sentences sources corrections edits unplaced".split(),
        *"respellings cite reply_to quotations search_topic".split(),
    }


def test_foreign_and_newer_files_are_refused_untouched(tmp_path, demo_copy):
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    with duckdb.connect(tmp_path / "theirs.db") as theirs:
        theirs.sql("CREATE TABLE t (a INT)")
    with duckdb.connect(demo_copy) as newer:
        newer.sql("INSERT INTO stddb_index.migrations VALUES (99, 'later', '2030-01-01')")
    causes = {
        tmp_path / "notes.csv": "not an stddb",
        tmp_path / "theirs.db": "not one that stddb",
        demo_copy: "newer",
    }
    for path, cause in causes.items():
        before = path.read_bytes()
        with pytest.raises(stddb.StddbError, match=cause):
            stddb.connect(path)
        assert path.read_bytes() == before


def test_a_subquery_for_among_means_what_it_says(demo):
    query = "FROM search('harvest', among := (SELECT recording_id FROM recordings WHERE {}))"
    assert rows(demo.sql(query.format("false"))) == []
    assert set(column(demo.sql(query.format("recording_id IN ('sea/nets', 'é)')")))) == {"sea/nets"}
    with pytest.raises(duckdb.Error, match=r"list\(recording_id\)"):
        demo.sql(query.format("true")).fetchall()
    assert len(set(column(demo.sql("FROM search('harvest', among := NULL)")))) > 1
    assert demo.sql("SELECT 'among := (SELECT 1)'").fetchall() == [("among := (SELECT 1)",)]


def test_a_list_is_several_terms_and_a_blank_one_is_skipped(demo, caplog):
    expected = rows(demo.search(["harvest", "lighthouse"]))
    assert rows(demo.sql("FROM search(['harvest', NULL, 'lighthouse'])")) == expected
    joined = "SELECT h.* FROM unnest(['harvest', ' ', 'lighthouse']) k(w), search(w) h"
    assert rows(demo.sql(f"{joined} ORDER BY query, rank")) == expected
    assert "skipped the blank term ' '" in caplog.text


def test_sql_sees_the_callers_data_frames_and_duckdb_can_share_the_file(demo, demo_file):
    query = demo.sql("SELECT 'harvest' AS word").df()  # noqa: F841  it is named in the SQL
    assert all_say("harvest", column(demo.sql("FROM query, search(word, top_k := 2)")), 2)
    with duckdb.connect(demo_file, read_only=True) as plain:
        assert plain.sql("SELECT count(*) FROM recordings").fetchall() == [(18,)]


def test_the_options_are_typed_and_documented():
    names = SearchOptions.__annotations__.keys()
    assert {"top_k", "where", "save", "scheduler"} <= names
    assert all(f"{name}: " in stddb.Database.search.__doc__ for name in names)
