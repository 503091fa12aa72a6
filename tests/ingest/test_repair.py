"""``check`` names what is damaged, ``reindex`` mends it, and the user's own rows survive."""

import os
import shutil

import duckdb
import pytest
from conftest import CORPUS, column, rows, sentences, write_ctm

import stddb
from stddb.ingest import word_index
from stddb.layers import voices
from stddb.store.file import DatabaseFile

USERS_OWN = """
    ALTER TABLE recordings ADD COLUMN note VARCHAR DEFAULT 'mine';
    CREATE SCHEMA mine;
    CREATE SEQUENCE mine.numbers;
    CREATE TABLE mine.notes (n INTEGER PRIMARY KEY DEFAULT nextval('mine.numbers'), note VARCHAR);
    INSERT INTO mine.notes (note) VALUES ('a'), ('b');
    COMMENT ON TABLE mine.notes IS 'Mine';
    CREATE VIEW found AS FROM search('barley', top_k := 2);
    CREATE MACRO twice(x) AS 2 * x;
    INSERT INTO terms VALUES ('harvest');
    INSERT INTO judgments VALUES ('harvest', 'horses', 1, 0.5, 1.0, false);
"""
TABLES = "recordings segments words phones lattice_arcs terms runs detections judgments mine.notes"


def seen(path):
    with stddb.connect(path, read_only=True) as db:
        assert db.check() == []
        queries = [f"FROM {table} ORDER BY ALL" for table in TABLES.split()]
        queries += ["FROM found", "SELECT twice(2)", "FROM term_hits"]
        queries.append("SELECT comment FROM duckdb_tables() WHERE table_name = 'notes'")
        spoken = db.search_audio(CORPUS / "example.flac", method="rails").fetchall()
        return [spoken, *(db.sql(query).fetchall() for query in queries)]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    with stddb.connect(folder / "whole.stddb") as db:
        db.add(CORPUS / "audio" / "farm")
        db.import_files(write_ctm(folder / "a.ctm", barley="the barley harvest"))
        db.sql(USERS_OWN)
        db.search("harvest", save="may")
    return folder / "whole.stddb", seen(folder / "whole.stddb")


@pytest.fixture
def path(whole, tmp_path):
    return shutil.copy(whole[0], tmp_path / "a.stddb")


def spoil(path, statement):
    with duckdb.connect(path) as connection:
        shards = connection.sql("SELECT layer, 'shard_' || shard_id FROM stddb_index.shards")
        connection.execute("USE stddb_index;" + statement.format(**dict(shards.fetchall())))


def flip(bundle, name):
    return f"UPDATE {bundle} SET data = 'x' || data[2:] WHERE name = '{name}' AND position = 0"


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        (
            flip("{sound}", "embedding_codes"),
            "embedding_codes of shard_1 fails its checksum; it holds the sound",
        ),
        (flip("{sound}", "signatures"), "signatures of shard_1"),
        (flip("{phones}", "suffixes"), "holds the phones of 'barley'"),
        (flip("{word_lattices}", "labels"), "word_lattices of 'barley'"),
        (flip("model", "model.onnx"), "model.onnx"),
        (flip("hashing", "hyperplanes"), "hyperplanes"),
        (flip("gaussian", "weights"), "gaussian"),
        ("DROP TABLE {phone_lattices}", "cannot be read"),
        ("DELETE FROM arrays WHERE name = 'mfcc_codes'", "not as the tables describe"),
        ("DELETE FROM shards WHERE layer = 'sound'", "not as the tables describe"),
        ("UPDATE spans SET length = length + 9 WHERE source = 'audio'", "not as the tables"),
        ("DELETE FROM spans WHERE source = 'audio' AND recording_id = 'rain'", "segments"),
        ("DELETE FROM main.phones WHERE recording_id = 'rain'", "phones and the index differ"),
        ("DELETE FROM arcs WHERE recording_id = 'rain' AND start_node = 3", "lattice_arcs"),
    ],
)
def test_damage_is_named_and_mended(run, whole, path, statement, named):
    spoil(path, statement)
    status, output, _ = run("check", path)
    assert status == 1
    assert named in output
    assert run("reindex", path)[0] == 0
    assert seen(path) == whole[1]


@pytest.mark.parametrize("table", ["stddb_index.shard_1", "stddb_index.arcs", "phones"])
def test_bytes_that_rotted_on_the_disk(run, whole, path, table):
    with duckdb.connect(path, read_only=True) as connection:
        query = f"SELECT max(block_id) FROM pragma_storage_info('{table}')"
        ((block,),) = connection.sql(query).fetchall()
    with path.open("r+b") as file:
        file.seek(3 * 4096 + block * 2**18 + 100)
        file.write(b"rotten")
    status, output, _ = run("check", path)
    assert status == 1
    assert f"{table.split('.')[-1]} cannot be read" in output
    assert run("reindex", path)[0] == 0
    assert seen(path) == whole[1]


def test_a_search_that_meets_damage_says_what_to_do(run, path):
    spoil(path, flip("{sound}", "phone_posteriors_codes"))
    status, output, messages = run("search", path, "harvest")
    assert (status, output) == (1, "")
    assert "damaged" in messages
    assert "stddb reindex" in messages


def test_only_lost_frames_need_the_audio(run, path):
    spoil(
        path, "UPDATE main.recordings SET path = '/gone' || path;" + flip("{sound}", "signatures")
    )
    assert run("reindex", path)[0] == 0
    spoil(path, flip("{sound}", "mfcc_codes"))
    status, _, messages = run("reindex", path)
    assert status == 1
    assert "barley.ogg: no such file" in messages
    with stddb.connect(path) as db:
        assert db.check() == []
        assert len(db.add(CORPUS / "audio" / "farm").indexed) == 6
        assert column(db.sql("FROM words"), "word") == ["the", "barley", "harvest"]


def test_edited_words_are_noticed_and_then_indexed(path):
    with stddb.connect(path) as db:
        db.sql("UPDATE words SET word = 'wheat' WHERE word = 'barley'")
        assert db.check() == ["words and the index differ for 'barley'"]
        db.reindex()
        assert db.check() == []
        assert column(db.search("wheat", method="words")) == ["barley"]


def test_space_comes_back_and_the_copy_lacks_nothing(run, whole, path):
    path.chmod(0o640)
    mode = 0o666 if os.name == "nt" else 0o640
    with stddb.connect(path) as db:
        db.add(CORPUS / "audio" / "sea")
        db.sql("CREATE TABLE large AS SELECT hash(n) FROM range(1_000_000) t(n); CHECKPOINT")
        db.sql("INSERT INTO mine.notes (note) VALUES ('c'); CHECKPOINT")
        added = column(db.sql("FROM recordings WHERE contains(path, 'sea')"))
    spoil(path, "DROP TABLE main.large; DELETE FROM mine.notes WHERE note = 'c'")
    assert run("remove", path, *added)[0] == run("reindex", path)[0] == 0
    assert path.stat().st_size <= 1.1 * whole[0].stat().st_size
    assert (seen(path), path.stat().st_mode & 0o777) == (whole[1], mode)
    with stddb.connect(path) as db:
        db.sql("INSERT INTO mine.notes (note) VALUES ('d')")
        assert rows(db.sql("FROM mine.notes WHERE note = 'd'"))[0]["n"] > 3


def test_words_and_phones_that_are_made_again_keep_the_users_values(db, tmp_path):
    def noted(table):
        return db.sql(f"FROM {table} WHERE note = 'at ' || start_s ORDER BY ALL").fetchall()

    db.add(CORPUS / "example.flac")
    db.import_files(write_ctm(tmp_path / "a.ctm", example="good harvest"))
    for table in ("words", "phones"):
        db.sql(f"ALTER TABLE {table} ADD note TEXT; UPDATE {table} SET note = 'at ' || start_s")
    before = noted("words"), noted("phones")
    db.reindex()
    db.import_files(tmp_path / "a.ctm")
    assert (noted("words"), noted("phones")) == before
    db.import_files(write_ctm(tmp_path / "a.ctm", example="fine harvest"))
    assert column(db.sql("FROM words ORDER BY start_s"), "note") == [None, "at 0.4"]


@pytest.mark.slow
def test_the_users_columns_in_our_tables_outlast_every_command(run, path, tmp_path):
    tables = "recordings", "words", "terms", "runs", "detections", "judgments"
    with stddb.connect(path) as db:
        for table in (*tables, "segments", "phones", "verdicts"):
            for name in ("place", "second", "length", "shard_id"):
                db.sql(f"ALTER TABLE {table} ADD COLUMN {name} VARCHAR")
            db.sql(f"UPDATE {table} SET place = 'mine'")
        before = [len(rows(db.sql(f"FROM {table}"))) for table in tables]
    (marks := tmp_path / "marks.csv").write_text(
        "query,recording_id,start_s,end_s,correct\nharvest,horses,0.5,1,true\n"
    )
    for name, *arguments in (
        ("add", CORPUS / "example.flac"),
        ("import", marks),
        ("search", "barley", "--save", "june"),
        ("export", tmp_path / "hits.html", "--run", "june"),
        (
            "evaluate",
            "--run",
            "may",
            "--reference",
            write_ctm(tmp_path / "r.ctm", barley="harvest"),
        ),
        ("remove", "example"),
        ("reindex", "--model", "english"),
        ("sql", "FROM lattice_arcs"),
        ("check",),
    ):
        assert run(name, path, *arguments)[0] == 0, name
    with stddb.connect(path) as db:
        assert [len(rows(db.sql(f"FROM {t} WHERE place = 'mine'"))) for t in tables] == before
        assert column(db.sql("FROM judgments"), "correct") == [True]


def test_words_are_checked_by_the_rules_that_indexed_them(db, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(word_index, "WORD_RULES", 0)
        earlier.setattr(voices, "token_readings", lambda texts: [[[t.strip("$")]] for t in texts])
        db.import_files(write_ctm(tmp_path / "a.ctm", tape="it cost $40 then"))
    db.import_files(write_ctm(tmp_path / "b.ctm", other="and $50 now"))
    assert db.check() == []
    db.sql("UPDATE words SET word = 'lost' WHERE word = 'cost'")
    assert db.check() == ["words and the index differ for 'tape'"]
    db.reindex()
    db.sql("UPDATE words SET word = '$41' WHERE word = '$40'")
    assert db.check() == ["words and the index differ for 'tape'"]


@pytest.mark.parametrize("share", [0.001, 0.3, 0.9])
def test_a_file_that_was_cut_short_is_called_damaged(run, demo_copy, share):
    with open(demo_copy, "r+b") as file:
        file.truncate(round(share * file.seek(0, 2)))
    status, printed, said = run("check", demo_copy)
    assert (status, "damaged" in printed + said, "enough bytes" in said) == (1, True, False)


def test_a_removal_that_was_killed_before_shrinking_can_be_run_again(run, demo_copy, monkeypatch):
    size, names = os.path.getsize(demo_copy), sorted(sentences())[1:]
    with monkeypatch.context() as killed:
        killed.setattr(DatabaseFile, "_shrink", lambda *_: None)
        run("remove", demo_copy, *names)
    assert os.path.getsize(demo_copy) >= size
    assert (run("remove", demo_copy, *names)[0], os.path.getsize(demo_copy) < size) == (0, True)
    assert "removed already" in run("remove", demo_copy, *names)[2]
