"""Alike files are searched as one corpus; and many of them, without being opened."""

import os
import shutil
import time

import pytest
from conftest import CORPUS, all_say, column, not_on_windows, rows, saying, write_ctm

import stddb
from stddb.archive import catalogue, searching
from stddb.store import file

PLACE = "recording_id, channel, start_s, end_s"


@pytest.fixture
def many(archive_copy, monkeypatch):
    monkeypatch.setattr(catalogue, "_FEW_MEMBERS", 2)
    settle(archive_copy)
    return archive_copy


@pytest.fixture
def opened(monkeypatch):
    names, connect = [], file._connect
    monkeypatch.setattr(
        file,
        "_connect",
        lambda path, read_only: names.append(path.stem) or connect(path, read_only),
    )
    return names


def settle(folder):
    for path in folder.glob("*.stddb"):
        if path.stat().st_mtime > time.time() - 60:
            os.utime(path, (time.time() - 100,) * 2)


def search(folder, term="harvest", **options):
    with stddb.connect(folder) as db:
        return rows(db.search(term, **options))


@pytest.mark.parametrize("term", ["harvest", "Marrowick", "the old lighthouse"])
def test_the_default_search_gives_what_one_file_gives(many, demo, term):
    whole = rows(demo.search(term, top_k=5).select(f"{PLACE}, score"))
    for _ in range(2):  # from the databases, and then from their caches
        found = search(many, term, top_k=5)
        assert [{key: hit[key] for key in whole[0]} for hit in found] == [
            hit | {"score": pytest.approx(hit["score"], abs=1e-4)} for hit in whole
        ]


def test_a_later_program_opens_only_the_file_that_gives_the_model(many, opened):
    first = search(many)
    opened.clear()
    assert (search(many), len(opened)) == (first, 1)


@pytest.mark.parametrize("spoilt", [b"", b"PK\x05\x06" + bytes(18), None])
def test_a_damaged_snapshot_is_not_used(many, spoilt):
    first, saved = search(many), many / "farm.stddb.cache" / "snapshot.zip"
    saved.write_bytes(saved.read_bytes().replace(b"farm/", b"barn/") if spoilt is None else spoilt)
    assert search(many) == first


def test_a_change_is_seen_at_once_and_leaves_no_snapshot_behind(many, tmp_path):
    assert "farm/supper" in [hit["recording_id"] for hit in search(many)]
    with stddb.connect(many / "farm.stddb") as db:
        db.remove("farm/supper")
        db.import_files(write_ctm(tmp_path / "said.ctm", **{"farm/horses": "a quagga grazed"}))
    assert not (many / "farm.stddb.cache" / "snapshot.zip").exists()
    assert "farm/supper" not in [hit["recording_id"] for hit in search(many)]
    assert search(many, "quagga")[0]["matched"] == "quagga"


def test_transcripts_and_marks_of_every_file_count(many, tmp_path):
    for part, name in (("farm", "farm/horses"), ("sea", "sea/sand"), ("town", "town/band")):
        with stddb.connect(many / f"{part}.stddb") as db:
            db.import_files(write_ctm(tmp_path / "said.ctm", **{name: f"the {part} quagga"}))
            db.sql("INSERT INTO judgments VALUES ('quagga', 'sea/sand', 1, 0.8, 1.2, false)")
    settle(many)
    for _ in range(2):
        hits = search(many, "quagga", top_k=2, among=["farm/horses", "sea/sand", "town/band"])
        assert {(hit["database"], hit["matched"]) for hit in hits} == {
            ("farm", "quagga"),
            ("town", "quagga"),
        }
    assert [h["database"] for h in search(many, "*agga", method="words", rerank=False)] == [
        "farm",
        "sea",
        "town",
    ]


@not_on_windows(reason="no open file can be replaced there")
def test_a_file_that_is_replaced_during_a_search_is_read_afresh(many, monkeypatch, archive_folder):
    ranked = searching._ranked

    def replacing(*arguments):
        monkeypatch.setattr(searching, "_ranked", ranked)
        if not (many / "done").exists():
            shutil.copy(archive_folder / "sea.stddb", many / "new").replace(many / "farm.stddb")
            (many / "done").touch()
        return ranked(*arguments)

    monkeypatch.setattr(searching, "_ranked", replacing)
    with stddb.connect(many) as db:
        assert not any(name.startswith("farm/") for name in column(db.search("harvest")))
        assert db.failures == []


def test_groups_that_are_too_large_to_join_are_merged(many, monkeypatch):
    monkeypatch.setattr(searching, "_MOST_JOINED_MEMBERS", 2)
    monkeypatch.setattr(searching, "_REQUESTS_AT_ONCE", 1)
    with stddb.connect(many) as db:
        hits = rows(db.search(["harvest", "lighthouse"], top_k=3))
        assert len(hits) == 6
        assert all(hit["recording_id"] in saying(hit["query"]) for hit in hits)
        assert all_say("harvest", column(db.search_audio(CORPUS / "example.flac", top_k=2)), 2)
