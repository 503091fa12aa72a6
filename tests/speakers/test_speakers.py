"""Speakers in a real database: finding, naming, searching and exporting them."""

import shutil

import duckdb
import numpy as np
import pytest
from conftest import column, rows, save, speech
from speakers.interviews import INTERVIEW, SECOND, middles, times, write_tapes
from test_promises import unpacked

import stddb
from stddb.errors import StddbError

NUMBERED = ["Speaker 1", "Speaker 2"] * 3
NAMED = ["Interviewer", "Speaker 2"] * 3


@pytest.fixture(scope="module")
def tapes_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interviews")
    with stddb.connect(folder / "tapes.stddb") as db:
        db.add(write_tapes(folder / "tapes"), model="base")
    return folder / "tapes.stddb"


@pytest.fixture
def tapes(tapes_file, tmp_path):
    with stddb.connect(shutil.copy(tapes_file, tmp_path / "tapes.stddb")) as db:
        yield db


def who(db, name="interview", sentences=INTERVIEW):
    query = "SELECT speaker_at(?, time_s) AS who FROM unnest(?) t(time_s)"
    return column(db.sql(query, [name, middles(sentences)]), "who")


def kept_rows(db, name, tables=("turns", "given_turns", "edits", "voiceprints")):
    return sum(len(db.sql(f"FROM stddb_index.{t} WHERE recording_id = '{name}'")) for t in tables)


def test_add_finds_the_turns_and_any_client_can_read_them(tapes_file):
    with duckdb.connect(tapes_file, read_only=True) as plain:
        found = rows(plain.sql("FROM turns WHERE recording_id = 'interview' ORDER BY start_s"))
    assert [(turn["speaker"], turn["source"]) for turn in found] == [
        (n, "network") for n in NUMBERED
    ]
    assert [turn["start_s"] for turn in found] == pytest.approx(times(INTERVIEW)[:-1], abs=0.6)


def test_tiny_finds_them_too_and_a_monologue_has_one_speaker(db, tmp_path):
    db.add(write_tapes(tmp_path / "tapes"), model="tiny")
    assert who(db) == NUMBERED
    assert column(db.speakers("monologue"), "speaker") == ["Speaker 1"]


def test_said_by_filters_before_the_cut_and_leaves_scores_alone(tapes):
    query = """SELECT *, speaker_at(recording_id, (start_s + end_s) / 2) AS who
        FROM search('the', min_score := 0.3)"""
    everyone = rows(tapes.sql(query))
    for name in ("Speaker 1", "Speaker 2"):
        theirs = [(hit["start_s"], hit["score"]) for hit in everyone if hit["who"] == name]
        others = [(hit["start_s"], hit["score"]) for hit in everyone if hit["who"] != name]
        for found, expected in (
            (tapes.search("the", said_by=name.upper(), top_k=2), theirs[:2]),
            (tapes.sql(f"FROM search('the', not_said_by := ['{name}'], top_k := 2)"), others[:2]),
        ):
            assert np.allclose([(hit["start_s"], hit["score"]) for hit in rows(found)], expected)
            assert column(found, "rank") == [1, 2]


def test_find_and_spoken_queries_take_a_speaker(tapes):
    def sentences_of(hits):
        likely = [hit for hit in rows(hits) if hit["score"] > 0.5]
        return {int(np.searchsorted(times(INTERVIEW), hit["start_s"])) - 1 for hit in likely}

    one = {"among": "interview"}
    assert sentences_of(tapes.find("lighthouse OR storm", said_by="Speaker 1", **one)) == {0}
    assert sentences_of(tapes.find("lighthouse OR storm", said_by="Speaker 2", **one)) == {1, 3}
    (hit,) = rows(tapes.search("lighthouse", said_by="Speaker 1", top_k=1, **one))
    like = tapes.search_like(
        "interview", hit["start_s"], hit["end_s"], not_said_by="Speaker 1", **one
    )
    assert sentences_of(like) == {3}


def test_names_return_when_the_voices_are_told_apart_again(tapes):
    tapes.rename_speaker("interview", "Speaker 1", "Interviewer")
    tapes.rename_speaker("interview", "Speaker 2", "Farmer")
    named = who(tapes)
    for count in (1, "auto"):
        tapes.diarize("interview", speakers=count)
    assert (who(tapes), set(named)) == (named, {"Interviewer", "Farmer"})


def test_a_name_that_nobody_has_is_refused(tapes):
    with pytest.raises(StddbError, match=r"nobody is called 'Speaker 9'; there are .*Speaker 1"):
        tapes.search("storm", not_said_by="Speaker 9")
    with pytest.raises(StddbError, match="has no speaker 'X'; it has Speaker 1, Speaker 2"):
        tapes.rename_speaker("interview", "X", "Y")
    with pytest.raises(StddbError, match="no such span"):
        tapes.assign_speaker("interview", 900, 901, "Y")


def test_names_and_stretches_survive_everything(tapes, tapes_file):
    tapes.rename_speaker("interview", "Speaker 1", "Interviewer")
    tapes.assign_speaker("interview", *times(INTERVIEW)[3:5], "O'Visitor")
    expected = [*NAMED[:3], "O'Visitor", *NAMED[4:]]
    assert who(tapes) == expected
    tapes.reindex(model="tiny")
    tapes.add(tapes_file.parent / "tapes", speakers=2)
    assert (who(tapes), tapes.check()) == (expected, [])
    tapes.assign_speaker("interview", 0, 99, None)
    assert who(tapes) == NAMED
    tapes.rename_speaker("interview", "Speaker 2", "Interviewer")
    assert column(tapes.speakers("interview"), "speaker") == ["Interviewer"]


def test_a_name_is_suggested_and_only_applied_when_asked(tapes, tmp_path, run):
    assert set(column(tapes.speakers(), "suggestion")) == {None}
    tapes.rename_speaker("interview", "Speaker 1", "Interviewer")
    listed = [row[:2] + row[4:] for row in tapes.speakers("second").fetchall()]
    assert listed == [("second", "Speaker 1", None), ("second", "Speaker 2", "Interviewer")]
    assert who(tapes, "second", SECOND) == NUMBERED[:4]
    tapes.close()
    status, output, _ = run(
        "speakers", tmp_path / "tapes.stddb", "second", "--accept", "--format", "csv"
    )
    assert (status, [line.split(",")[1] for line in output.splitlines()[1:]]) == (
        0,
        ["Speaker 1", "Interviewer"],
    )


def test_a_transcripts_labels_name_the_voices_in_the_rest(tapes, tmp_path):
    (cue := tmp_path / "interview.vtt").write_text(
        f"WEBVTT\n\n00:00.000 --> 00:{times(INTERVIEW)[1]:06.3f}\n"
        "<v Interviewer>The old lighthouse stands on the rocks north of Marrowick.\n"
    )
    tapes.import_files(cue)
    assert who(tapes) == NAMED
    tapes.rename_speaker("interview", "Interviewer", "Host")
    tapes.export_transcripts(tmp_path / "out.txt", "interview")
    assert "Host: The old lighthouse" in (tmp_path / "out.txt").read_text(encoding="utf-8")


def test_rttm_goes_out_and_another_diarizers_comes_in(tapes, tmp_path):
    tapes.rename_speaker("interview", "Speaker 1", "The 100% 'host'")
    before = who(tapes)
    tapes.export_turns(out := tmp_path / "all.rttm")
    assert {len(line.split()) for line in out.read_text(encoding="utf-8").splitlines()} == {10}
    tapes.diarize(speakers="none")
    of_voices = "turns", "given_turns", "voiceprints"  # the name was a person's work, and stays
    assert (who(tapes), kept_rows(tapes, "interview", of_voices)) == ([None] * 6, 0)
    assert tapes.import_files(out).turns == len(out.read_text(encoding="utf-8").splitlines())
    assert who(tapes) == before
    (other := tmp_path / "interview.rttm").write_text(
        "SPEAKER waveform 1 0 99 <NA> <NA> SPEAKER_00 <NA> <NA>\n"
    )
    tapes.rename_speaker("interview", "Speaker 2", "Narrator")
    tapes.import_files(other)
    assert len(set(who(tapes))) == 1


def test_exports_and_reports_carry_the_speaker(tapes, tmp_path):
    tapes.rename_speaker("interview", "Speaker 1", "<Host & co>")
    tapes.search("lighthouse", among="interview", save="run")
    for name, written in (
        ("a.eaf", "&lt;Host &amp; co&gt;"),
        ("a.TextGrid", '"<Host & co>"'),
        ("a.html", "u003cHost & co>"),
    ):
        tapes.export(tmp_path / name, run="run")
        assert written in (tmp_path / name).read_text(encoding="utf-8")


def test_voices_are_forgotten_with_their_recording(tapes, tapes_file):
    tapes.rename_speaker("interview", "Speaker 1", "Interviewer")
    tapes.remove("interview")
    assert kept_rows(tapes, "interview") == 0 < kept_rows(tapes, "second")
    tapes.add(tapes_file.parent / "tapes" / "interview.wav", speakers="none")
    tapes.diarize()
    assert kept_rows(tapes, "interview") == 0
    assert (tapes.diarize(speakers="auto").indexed, who(tapes)) == (["interview"], NUMBERED)


def test_a_database_without_turns_says_what_to_run_and_keeps_its_hits(tapes, caplog):
    hits = rows(tapes.search("lighthouse"))
    for table in ("turns", "given_turns", "voiceprints", "diarized"):
        tapes.sql(f"TRUNCATE stddb_index.{table}")
    with pytest.raises(StddbError, match="'stddb diarize DB'"):
        tapes.search("lighthouse", said_by="Speaker 1")
    assert who(tapes) == [None] * 6
    assert "the speakers of 3 recordings are unknown; 'stddb diarize DB'" in caplog.text
    assert len(tapes.diarize().indexed) == 3
    assert (who(tapes), rows(tapes.search("lighthouse")), tapes.check()) == (NUMBERED, hits, [])


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_format_can_be_asked_read_only(tmp_path, version):
    with stddb.connect(unpacked(version, tmp_path), read_only=True) as db:
        assert rows(db.sql("FROM turns")) == rows(db.speakers()) == []
        with pytest.raises(StddbError, match="'stddb diarize DB'"):
            db.search("lighthouse", said_by="Speaker 1")


def test_a_model_without_the_head_says_so(demo_copy, run):
    status, _, message = run("diarize", demo_copy)
    assert (status, "cannot tell voices apart" in message) == (1, True)


def test_each_channel_is_its_own_speaker(db, tmp_path):
    first, second = speech("sea/keeper"), speech("sea/sand")  # one voice
    sides = np.stack([np.append(0 * first, second), np.append(first, 0 * second)], axis=1)
    db.add(save(tmp_path / "call.wav", sides), model="base")
    assert db.sql("SELECT channel, speaker FROM turns").fetchall() == [
        (2, "Speaker 1"),
        (1, "Speaker 2"),
    ]
    assert db.sql(
        "SELECT speaker_at('call', 1, channel := 1), speaker_at('call', 1)"
    ).fetchall() == [(None, "Speaker 1")]


def test_an_archive_names_suggests_and_filters_across_its_files(tapes_file, tmp_path):
    (folder := tmp_path / "archive").mkdir()
    for name, others in (("a", ["second", "monologue"]), ("b", ["interview", "monologue"])):
        with stddb.connect(shutil.copy(tapes_file, folder / f"{name}.stddb")) as db:
            db.remove(others)
    with stddb.connect(folder) as archive:
        archive.rename_speaker("interview", "Speaker 1", "Interviewer")
        assert who(archive) == NAMED
        assert column(archive.speakers("second"), "suggestion") == [None, "Interviewer"]
        assert set(column(archive.search("lighthouse", said_by="Interviewer"), "database")) == {"a"}
        assert set(column(archive.sql("FROM turns"), "database")) == {"a", "b"}
        assert archive.diarize("second", speakers=1).indexed == ["second"]
        assert who(archive, "second", SECOND) == ["Speaker 1"] * 4
