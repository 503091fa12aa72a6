"""``add`` to a folder writes many files."""

import shutil

import pytest
from archive.archives import spoil
from conftest import CORPUS, column, rows, saying, sentences

import stddb
from stddb.archive.allotment import part_count


def homes(folder):
    with stddb.connect(folder, read_only=True) as db:
        return dict(db.sql("SELECT recording_id, database FROM recordings").fetchall())


def test_recordings_are_shared_out_once_and_stay_where_they_are(run, tmp_path):
    audio, folder = shutil.copytree(CORPUS / "audio", tmp_path / "audio"), tmp_path / "archive"
    (audio / "bad.wav").write_text("no sound")
    status, _, messages = run("add", f"{folder}/", audio, "--metadata", CORPUS / "recordings.csv")
    assert (status, messages.splitlines()[-1]) == (1, "stddb: indexed 18 recordings; 1 problem")
    assert "no recording for" not in messages
    before = homes(folder)
    assert 7 <= list(before.values()).count("part-0001") <= 11
    assert sorted(path.name for path in folder.iterdir()) == ["part-0001.stddb", "part-0002.stddb"]
    (audio / "bad.wav").unlink()
    shutil.copy(CORPUS / "example.flac", audio)
    with stddb.connect(folder) as db:
        assert dict(db.sql("SELECT recording_id, text FROM recordings").fetchall()) == sentences()
        report = db.add(audio.rename(tmp_path / "moved"))
        assert (report.indexed, len(report.unchanged), report.failures) == (["example"], 18, [])
        assert all("moved" in path for path in column(db.sql("FROM recordings"), "path"))
        assert rows(db.search("lighthouse"))[0]["recording_id"] in saying("lighthouse")
    assert homes(folder).items() > before.items()


def test_a_new_part_takes_the_archives_model_and_the_users_files_are_left(tmp_path):
    with stddb.connect(tmp_path / "mine.stddb") as db:
        db.add(CORPUS / "example.flac", model="none")
    with stddb.connect(tmp_path) as db:
        db.add(CORPUS / "audio" / "sea" / "keeper.ogg")
        assert [own["model"] for own in db.info()["databases"]] == [None, None]
    assert homes(tmp_path) == {"example": "mine", "keeper": "part-0001"}


def test_nothing_is_added_while_a_file_cannot_be_read(archive_copy):
    spoil(archive_copy / "sea.stddb")
    with stddb.connect(archive_copy) as db, pytest.raises(stddb.StddbError, match=r"sea\.stddb"):
        db.add(CORPUS / "example.flac")
    assert len(list(archive_copy.iterdir())) == 3


def test_a_failure_leaves_no_empty_part(run, tmp_path):
    (bad := tmp_path / "bad.wav").write_text("no sound")
    assert run("add", f"{tmp_path}/archive/", bad)[0] == 1
    assert list(tmp_path.rglob("*.stddb")) == []


@pytest.mark.parametrize(("hours", "parts"), [(0.1, 2), (100, 10), (10_000, 100), (100_000, 1000)])
def test_parts_grow_in_size_and_number(hours, parts):
    assert part_count(hours) == parts
