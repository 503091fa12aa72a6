"""Transcripts come out, and other programs read them."""

import docx
import pympi
import pysubs2
import pytest
import webvtt
from praatio import textgrid

import stddb

SAID = [
    ("Ann <b>", "import", "Did you work at the mill?"),
    ("007", "import", "Yes & no. It was “hard” --> work."),
    (None, "whisper", "我 们 走 了。"),
]
TEXTS = [SAID[0][2], SAID[1][2], "我们走了。"]


@pytest.fixture
def written(db):
    words = [(speaker, source, word) for speaker, source, text in SAID for word in text.split()]
    db.sql(
        "INSERT INTO recordings (recording_id, duration_s) "
        "VALUES ('tapes/a', 4000), ('b', 5), ('c', 5)"
    )
    for n, (speaker, source, word) in enumerate(words):
        row = [3600 + n / 2, 3600.4 + n / 2, word, source, speaker]
        db.sql("INSERT INTO words VALUES ('tapes/a', 1, ?, ?, ?, NULL, ?, ?)", row)
    db.sql("INSERT INTO words VALUES ('tapes/a', 1, 3600.5, 3601, 'hidden', 1, 'whisper', NULL)")
    db.sql("INSERT INTO words VALUES ('b', 1, 0, 1, 'Hello.', 1, 'whisper', NULL)")
    return db


def test_prose_has_times_speakers_and_the_machines_parts_marked(written, tmp_path, caplog):
    expected = [
        f"[01:00:00] Ann <b>: {TEXTS[0]}",
        f"[01:00:03] 007: {TEXTS[1]}",
        f"[01:00:07] (machine) {TEXTS[2]}",
    ]
    assert written.export_transcripts(tmp_path / "all.txt").indexed == ["b", "tapes/a"]
    assert "no transcript of 'c'" in caplog.text
    written.export_transcripts(tmp_path / "all.docx")
    in_word = [paragraph.text for paragraph in docx.Document(tmp_path / "all.docx").paragraphs]
    for lines in (in_word, (tmp_path / "all.txt").read_text(encoding="utf-8").splitlines()):
        lines = list(filter(None, lines))
        assert lines[-3:] == expected
        assert lines[2].startswith("Machine transcript by Whisper.")


def test_subtitles(written, tmp_path):
    for kind in ("srt", "vtt"):
        written.export_transcripts(tmp_path, format=kind)
    cues = pysubs2.load(tmp_path / "tapes" / "a.srt")
    assert [(cue.start, cue.end) for cue in cues] == [
        (3600000, 3602900),
        (3603000, 3606900),
        (3607000, 3608900),
    ]
    assert cues[2].plaintext == f"[machine transcript]\n{TEXTS[2]}"
    captions = webvtt.read(tmp_path / "tapes" / "a.vtt")
    assert [caption.voice for caption in captions] == ["Ann &lt;b&gt;", "007", None]
    assert "NOTE Machine transcript" in (tmp_path / "b.vtt").read_text(encoding="utf-8")


def test_each_speaker_has_tiers_and_they_can_be_imported_again(written, tmp_path):
    written.export_transcripts(tmp_path / "a.eaf", "tapes/a")
    written.export_transcripts(tmp_path / "a.TextGrid", where="duration_s > 10")
    elan, grid = (
        pympi.Eaf(tmp_path / "a.eaf"),
        textgrid.openTextgrid(tmp_path / "a.TextGrid", False),
    )
    assert elan.get_annotation_data_for_tier("Ann <b>") == [(3600000, 3602900, TEXTS[0])]
    assert [entry.label for entry in grid.getTier("007").entries] == [
        "Yes & no.",
        "It was “hard” --> work.",
    ]
    assert [entry.label for entry in grid.getTier("speech (machine)").entries] == TEXTS[2:]
    with stddb.connect(tmp_path / "again.stddb") as again:
        again.import_files(tmp_path / "a.TextGrid")
        asked = again.sql(
            "SELECT string_agg(word, ' ' ORDER BY start_s) FROM words WHERE speaker = 'Ann <b>'"
        )
        assert asked.fetchall() == [(TEXTS[0],)]


def test_refusals(written, tmp_path, run):
    written.close()
    path, out = tmp_path / "new.stddb", tmp_path / "a.srt"
    for arguments, cause in (
        ((), "one of --run RUN, --transcripts, --turns"),
        (("--transcripts",), "srt holds one recording, not 2"),
        (("--transcripts", "--recording", "c"), "no transcript of 'c'"),
        (("--transcripts", "--recording", "d"), "there is no recording 'd'"),
        (("--transcripts", "--format", "csv"), "choose a format for transcripts"),
    ):
        status, _, messages = run("export", path, out, *arguments)
        assert (status, cause in messages, out.exists()) == (1, True, False)
    assert run("export", path, out, "--transcripts", "--recording", "b")[0] == 0
    assert "--overwrite" in run("export", path, out, "--transcripts", "--recording", "b")[2]
