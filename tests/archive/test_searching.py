"""A folder of databases answers as one."""

import csv
import io
import json
import os
import shutil
import sys

import duckdb
import pytest
from archive.archives import PARTS, locked, spoil
from conftest import CORPUS, all_say, column, not_on_windows, rows, saying, write_ctm

import stddb
from stddb.archive import members
from stddb.search import plans
from stddb.store import file

EXAMPLE = CORPUS / "example.flac"
PLACE = "recording_id, channel, start_s, end_s"


@pytest.fixture(scope="module")
def archive(archive_folder):
    with stddb.connect(archive_folder) as db:
        yield db


@pytest.fixture(autouse=True)
def no_patience(monkeypatch):
    monkeypatch.setattr(file, "PATIENCE_S", 0.0)


def transcripts(folder, **said):
    """A database for each, with one recording named "tape" that has those words and no sound."""
    folder.mkdir(exist_ok=True)
    for name, text in said.items():
        with stddb.connect(folder / f"{name}.stddb") as db:
            db.import_files(write_ctm(folder / "said.ctm", tape=text))
    return folder


def test_hits_come_from_every_file_and_name_it(archive, demo):
    hits = rows(archive.search("harvest", top_k=len(saying("harvest"))))
    assert {hit["recording_id"] for hit in hits} == saying("harvest")
    assert len({hit["database"] for hit in hits}) > 1
    assert all(hit["recording_id"].startswith(hit["database"] + "/") for hit in hits)
    assert list(hits[0]) == [*demo.search("harvest").columns, "database"]
    assert [hit["rank"] for hit in hits] == list(range(1, len(hits) + 1))
    assert archive.failures == []


@pytest.mark.parametrize("method", ["suffix", "lattice"])
def test_a_method_that_scores_each_hit_alone_gives_what_one_file_gives(archive, demo, method):
    one, many = (db.search("lighthouse", method=method, top_k=3) for db in (demo, archive))
    assert rows(many.select("* EXCLUDE database")) == rows(one)


@pytest.mark.parametrize("term", ["harvest", "lighthouse", "elephant"])
def test_decisions_are_those_of_one_file(archive, demo, term):
    one, many = (db.search(term).filter("decision").select(PLACE) for db in (demo, archive))
    assert sorted(many.fetchall()) == sorted(one.fetchall())


def test_a_terms_rate_and_threshold_are_those_of_the_whole(tmp_path):
    def decisions(path):
        with stddb.connect(path, read_only=True) as db:
            return set(column(db.search("ferry", method="words", top_k=2), "decision"))

    (tmp_path / "rare.ctm").write_text("a 1 1.0 0.5 ferry 0.6\na 1 3.0 0.5 ferry 0.45\n")
    (tmp_path / "usual.ctm").write_text("".join(f"b 1 {n} 0.5 ferry 0.4\n" for n in range(100)))
    (folder := tmp_path / "archive").mkdir()
    for name in ("rare", "usual"):
        with stddb.connect(folder / f"{name}.stddb") as db:
            db.import_files(tmp_path / f"{name}.ctm")
    # In the least time that is allowed for, 1,800 s, one expected hit needs 0.36 and 40 need 0.5.
    assert (decisions(folder / "rare.stddb"), decisions(folder)) == ({True}, {True, False})


def test_spoken_queries_reach_the_other_files(archive):
    assert all_say("harvest", column(archive.search_audio(EXAMPLE, top_k=2)), 2)
    place = archive.search("harvest", top_k=1).select("recording_id, start_s, end_s").fetchall()[0]
    hits = rows(archive.search_like(*place, top_k=len(saying("harvest"))))
    assert hits[0]["recording_id"] == place[0]
    assert len({hit["database"] for hit in hits if hit["recording_id"] in saying("harvest")}) > 1


def test_a_spoken_query_is_normed_by_the_whole_archive(archive, demo):
    one, many = (rows(db.search_audio(EXAMPLE, rerank=False, top_k=5)) for db in (demo, archive))
    assert [hit["recording_id"] for hit in many[:3]] == [hit["recording_id"] for hit in one[:3]]
    for own, expected in zip(many, one, strict=True):  # cohorts and mixtures are still each file's
        assert 1 / 3 < own["score"] / expected["score"] < 3


def test_models_may_differ(archive_copy, caplog):
    with stddb.connect(archive_copy / "plain.stddb") as db:
        db.add(CORPUS / "audio" / "sea" / "keeper.ogg", model="none")
    with stddb.connect(archive_copy) as db:
        assert all_say("lighthouse", column(db.search("lighthouse", top_k=2)), 2)
        assert "plain.stddb was passed over: this database has no phones" in caplog.text
        (hit,) = rows(db.search_like("sea/keeper", 0.6, 1.2, among="keeper", top_k=1))
        assert (hit["database"], hit["start_s"]) == ("plain", pytest.approx(0.6, abs=0.1))
        assert (db.failures, db.info()["model"]) == ([], None)
        with pytest.raises(stddb.StddbError, match=r"^this database has no words"):
            db.search("lighthouse", method="words")


def test_ids_may_repeat(tmp_path):
    with stddb.connect(transcripts(tmp_path / "t", a="old ferry", b="new ferry")) as db:
        assert column(db.search("ferry", among="tape", method="words"), "database") == ["a", "b"]
        for among in ("b:tape", db.sql("FROM recordings WHERE database = 'b'")):
            assert column(db.search("ferry", among=among, method="words"), "database") == ["b"]
        heard = "SELECT heard(database || ':' || recording_id, 0, 0.4) FROM recordings"
        assert db.sql(heard).fetchall() == [("old",), ("new",)]
        with pytest.raises(duckdb.Error, match="write one of 'a:tape', 'b:tape'"):
            db.sql("SELECT heard('tape', 0, 1)").fetchall()


def test_every_public_table_has_the_rows_of_all_and_one_more_column(archive, demo):
    names = demo.sql("SHOW TABLES").fetchall()
    assert archive.sql("SHOW TABLES").fetchall() == names
    for (name,) in names:
        assert archive.sql(f"FROM {name}").columns == [
            *demo.sql(f"FROM {name}").columns,
            "database",
        ]
    for name in ("segments", "phones", "lattice_arcs"):
        rest = f"FROM {name} ORDER BY ALL"
        assert rows(archive.sql(f"SELECT * EXCLUDE database {rest}")) == rows(demo.sql(rest))


def test_columns_of_the_users_own_may_differ(tmp_path):
    folder = transcripts(tmp_path / "t", a="ferry", b="ferry", c="ferry")
    for name, added in (("a", "year INT DEFAULT 1974"), ("b", "YEAR DOUBLE DEFAULT 1980.5")):
        with stddb.connect(folder / f"{name}.stddb") as db:
            db.sql(f"ALTER TABLE recordings ADD {added}; INSERT INTO terms VALUES ('ferry')")
            db.sql("ALTER TABLE recordings ADD database VARCHAR DEFAULT 'mine'")
    with stddb.connect(folder) as db:
        assert db.sql("SELECT year, metadata_database, database FROM recordings").fetchall() == [
            (1974, "mine", "a"),
            (1980.5, "mine", "b"),
            (None, None, "c"),
        ]
        assert column(db.search("ferry", where="year > 1975"), "database") == ["b"]
        assert column(db.sql("FROM term_hits"), "database") == ["a", "b", "c"]


@pytest.mark.parametrize(
    "query",
    [
        "FROM pronounce('harvest')",
        f"SELECT {PLACE}, cost FROM suffix_search('L AY T HH AW S') ORDER BY ALL",
        f"SELECT dtw_score('{EXAMPLE}', recording_id, 0, 3) FROM recordings ORDER BY recording_id",
        "SELECT dtw_score({recording_id: 'sea/lamp', start_s: 1, end_s: 2}, 'farm/rain', 0, 3)",
        "SELECT heard(recording_id, 0, 2) FROM recordings ORDER BY recording_id",
        f"SELECT count(*) > 0 FROM lsh_probe('{EXAMPLE}', among := 'sea/lamp')",
        """SELECT recording_id, rank FROM svm_rerank(
            (SELECT list(h) FROM search('lighthouse', top_k := 1) h))""",
        "SELECT count(*) FROM search('harvest', among := [])",
    ],
)
def test_the_sql_functions_give_what_one_file_gives(archive, demo, query):
    assert archive.sql(query).fetchall() == demo.sql(query).fetchall()


def test_where_and_among_skip_whole_files(archive, monkeypatch):
    asked, ranked = [], plans.rank
    monkeypatch.setattr(plans, "rank", lambda r, q: asked.extend(r.parts) or ranked(r, q))
    archive.search("harvest", where="recording_id LIKE 'sea/%'")
    archive.search("harvest", among=["town/band", "nowhere"])
    archive.sql("FROM search('harvest', among := 'farm/rain')").fetchall()
    assert rows(archive.search("harvest", where="database = 'sea'", among="farm/rain")) == []
    assert asked == ["sea", "town", "farm"]


def test_choosing_by_database_changes_no_table_and_leaves_every_span_usable(archive):
    waiting = archive.sql("FROM recordings")
    hits = archive.search_like("farm/rain", 1, 2, where="database = 'sea'")
    assert set(column(hits, "database")) == {"sea"}
    assert set(column(archive.search("harvest", where="database > 'sea'"), "database")) == {"town"}
    assert len(rows(waiting)) == 18


@pytest.mark.parametrize("is_locked", [False, True])
def test_a_file_that_cannot_be_read_is_named_and_the_others_answer(
    run, archive_copy, request, is_locked
):
    if is_locked:
        (lock := locked(archive_copy / "farm.stddb")).__enter__()
        request.addfinalizer(lambda: lock.__exit__(None, None, None))
    else:
        spoil(archive_copy / "farm.stddb")
    for command in (
        ["search", "harvest"],
        ["sql", "SELECT DISTINCT database FROM phones"],
        ["info"],
    ):
        status, output, messages = run(command[0], archive_copy, *command[1:])
        assert (status, "sea" in output, "farm" in output) == (1, True, False)
        (line,) = [line for line in messages.splitlines() if "farm.stddb" in line]
        assert line.endswith("the result is partial")
    assert run("check", archive_copy)[0] == 1
    assert run("search", archive_copy, "harvest", "--where", "database != 'farm'")[0] == 0
    assert run("search", archive_copy, "harvest", "--among", "sea:sea/lamp")[0] == 0


def test_damage_that_only_a_search_meets_is_named(archive_copy):
    with stddb.connect(archive_copy / "sea.stddb") as db:
        db.sql("UPDATE stddb_index.arrays SET crc32 = 1 WHERE bundle LIKE 'shard%'")
    with stddb.connect(archive_copy) as db:
        assert set(column(db.search("harvest"), "database")) == {"farm", "town"}
        assert [line.partition(": ")[0] for line in db.failures] == [
            str(archive_copy / "sea.stddb")
        ]
        db.search("harvest", among="farm/rain")
        assert db.failures == []


@not_on_windows(reason="no open file can be replaced there")
def test_it_sees_files_come_change_and_go(tmp_path):
    with stddb.connect(folder := transcripts(tmp_path / "t", a="ferry", b="ferry")) as db:
        assert column(db.search("ferry"), "database") == ["a", "b"]
        new = transcripts(tmp_path / "new", a="bridge", c="ferry")
        (new / "a.stddb").replace(folder / "a.stddb")
        shutil.copytree(new, folder / "deep")
        (folder / "b.stddb").unlink()
        assert column(db.search("ferry", method="words"), "database") == ["deep/c"]
        assert column(db.sql("FROM words"), "word") == ["bridge", "ferry"]


@pytest.mark.skipif(sys.platform != "linux", reason="it counts open files as Linux does")
def test_few_files_are_open_however_many_there_are(tmp_path, monkeypatch):
    monkeypatch.setattr(members, "MOST_KEPT", 3)
    folder = transcripts(tmp_path / "t", a="ferry")
    for n in range(12):
        shutil.copy(folder / "a.stddb", folder / f"{n}.stddb")
    with stddb.connect(folder) as db:
        assert len(rows(db.search("ferry"))) == len(rows(db.sql("FROM words"))) == 13
        held = [os.path.realpath(entry) for entry in os.scandir("/proc/self/fd")]
        assert sum(path.startswith(str(folder)) for path in held) == 3


def test_the_commands_show_and_export_the_database(run, archive_folder, tmp_path):
    page = tmp_path / "hits.html"
    status, output, _ = run("search", archive_folder, "lighthouse", "--report", page)
    assert (status, output.split()[:3]) == (0, ["rank", "database", "recording_id"])
    assert '"audio": "' in page.read_text(encoding="utf-8")
    output = run("search", archive_folder, "lighthouse", "--format", "csv")[1]
    assert next(csv.DictReader(io.StringIO(output)))["database"] == "sea"
    facts = json.loads(run("info", archive_folder, "--format", "json")[1])
    assert (facts["recordings"], facts["model"]) == (18, "english")
    assert [(own["database"], own["recordings"]) for own in facts["databases"]] == [
        (part, 6) for part in PARTS
    ]


def test_each_file_imports_its_own_marks_from_a_report(archive_copy, tmp_path):
    marks = "query,recording_id,start_s,end_s,correct\nx,sea:sea/lamp,1,2,true\nx,farm:a,1,2,true\n"
    (path := tmp_path / "judgments.csv").write_text(marks)
    with stddb.connect(archive_copy / "sea.stddb") as db:
        assert db.import_files(path).failures == []
        assert column(db.sql("FROM judgments")) == ["sea/lamp"]
    with stddb.connect(archive_copy / "town.stddb") as db:
        assert "which this database lacks" in db.import_files(path).failures[0]


@pytest.mark.parametrize(
    "command",
    [
        ["sql", "CREATE TABLE lost AS SELECT 1"],
        ["sql", "DELETE FROM recordings"],
        ["sql", "INSERT INTO terms VALUES ('lost', 'sea')"],
        ["sql", "ALTER TABLE recordings ADD lost INT"],
    ],
)
def test_sql_that_would_write_gets_one_line(run, archive_folder, command):
    status, _, messages = run(command[0], archive_folder, *command[1:])
    assert (status, messages.count("\n")) == (1, 1)
    assert "name one of its files" in messages


def test_a_folder_with_no_databases_gets_one_line(run, tmp_path):
    for command in (["search", tmp_path, "a"], ["add", CORPUS / "audio", EXAMPLE]):
        status, _, messages = run(*command)
        assert (status, messages.count("\n"), "no .stddb files" in messages) == (1, 1, True)
