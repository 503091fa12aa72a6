"""A closed passage leaves nothing behind, and nothing brings it back."""

import io
import shutil

import numpy as np
import pytest
import soundfile
from conftest import CORPUS, WHISPER, column, rows, save, sentences, speech, write_ctm
from server.serving import serving

import stddb
from stddb.store.passage_cache import PassageCache, PassageText

SPAN = 0.55, 1.2  # "lighthouse"
TABLES = "segments", "phones", "words", "turns", "detections", "judgments"


def traces(db, name="keeper"):
    inside = f"recording_id = '{name}' AND end_s > {SPAN[0] + 0.03} AND start_s < {SPAN[1] - 0.03}"
    sources = [*TABLES, "(FROM lattice_arcs WHERE label IS NOT NULL)"]
    found = [source for source in sources if rows(db.sql(f"FROM {source} WHERE {inside}"))]
    return found + column(db.search("lighthouse", among=[name], min_score=0.3), "query")


@pytest.fixture
def tape(tmp_path):
    return save(tmp_path / "keeper.wav", speech("sea/keeper"))


@pytest.fixture
def ctm(tmp_path):
    (path := tmp_path / "a.ctm").write_text(
        "keeper 1 0.2 0.3 old\nkeeper 1 0.6 0.55 lighthouse\nkeeper 1 1.25 0.4 stands\n"
    )
    return path


def test_nothing_is_left_and_nothing_brings_it_back(tmp_path, tape, ctm, run):
    with stddb.connect(path := tmp_path / "a.stddb") as db:
        db.add(tape, model="base")
        db.transcribe(whisper_model=WHISPER)
        db.import_files(ctm)
        db.search("lighthouse", save="kept", top_k=1)
        db.sql("DELETE FROM runs; UPDATE detections SET query = 'q'")
        db.sql("INSERT INTO judgments VALUES ('lighthouse', 'keeper', 1, 0.6, 1.1, true)")
        assert len(traces(db)) == len(TABLES) + 2
    sound = tape.read_bytes()
    assert b"lighthouse" in path.read_bytes()
    assert run("redact", path, "keeper:0.55-1.2", "--reason", "withdrawn")[0] == 0
    files = [path, *(file for file in tmp_path.glob("a.stddb.cache/**/*") if file.is_file())]
    assert not any(b"lighthouse" in file.read_bytes() for file in files)
    assert tape.read_bytes() == sound

    (subtitles := tmp_path / "keeper.srt").write_text(
        f"1\n00:00:00,000 --> 00:00:04,000\n{sentences()['sea/keeper']}\n"
    )
    with stddb.connect(path) as db:
        assert column(db.sql("FROM redactions"), "reason") == ["withdrawn"]
        db.export_transcripts(tmp_path / "out.txt")
        assert "[redacted]" in (tmp_path / "out.txt").read_text(encoding="utf-8")
        for attempt in (
            lambda: db.import_files(ctm),
            lambda: db.import_files(subtitles),
            lambda: db.transcribe(whisper_model=WHISPER, language="en"),
            lambda: db.diarize(speakers=2),
            lambda: (
                db.sql("INSERT INTO words VALUES ('keeper', 1, .7, 1, 'x', 1, 'import', '')"),
                db.reindex(),
            ),
            lambda: db.reindex(model="english"),
            lambda: (db.remove("keeper"), db.add(tape)),
        ):
            attempt()
            assert (traces(db), db.check()) == ([], [])
        db.add(save(tmp_path / "renamed.flac", speech("sea/keeper")))
        assert traces(db, "renamed") == []
        assert db.search("stands", min_score=0.3).fetchall()

        assert db.lift_redaction("keeper", *SPAN).indexed == ["keeper"]
        assert ("lighthouse" in traces(db), column(db.sql("FROM redactions"))) == (
            True,
            ["renamed"],
        )
        assert db.check() == []


def test_a_text_that_was_being_heard_meanwhile_is_not_kept(tmp_path):
    hearing, text = PassageCache(path := tmp_path / "a.stddb"), PassageText([], "en", False)
    PassageCache(path).refuse_pending("f" * 64)
    hearing.write("f" * 64, "tiny", "before", text)
    PassageCache(path).write("f" * 64, "tiny", "after", text)
    assert list(hearing.read("f" * 64, "tiny")) == ["after"]


def test_it_plays_as_silence(tmp_path, tape):
    def loudness(file):
        samples, rate = soundfile.read(file)
        return [
            np.abs(samples[round(a * rate) : round(b * rate)]).max() > 0
            for a, b in (SPAN, (1.2, 2))
        ]

    with stddb.connect(path := tmp_path / "a.stddb") as db:
        db.add(tape)
        db.redact("keeper", *SPAN)
        db.search("stands", top_k=1, save="kept")
        db.export(tmp_path / "clips", run="kept", format="clips", padding_s=10)
    assert loudness(next(tmp_path.glob("clips/*.wav"))) == [False, True]
    with serving(path, "--read-only") as server:
        clip = {"recording_id": "keeper", "start_s": 0, "end_s": 2}
        assert loudness(io.BytesIO(server.ask("/api/audio", **clip)[1])) == [False, True]
        assert server.ask("/page/redact", {"span": clip | {"channel": 1}, "reason": ""})[0] == 403
        save(tape, speech("sea/ferry"))
        assert server.ask("/api/audio", **clip)[1]["code"] == "audio_changed"


def test_in_an_archive_and_with_no_audio(archive_copy, db, tmp_path):
    with stddb.connect(archive_copy) as archive:
        name = column(archive.sql("FROM recordings WHERE recording_id LIKE '%keeper'"))[0]
        archive.redact(name, *SPAN)
        assert (traces(archive, name), len(archive.sql("FROM redactions"))) == ([], 1)
    db.import_files(write_ctm(tmp_path / "b.ctm", keeper="an old lighthouse stands"))
    db.redact("keeper", *SPAN)
    assert (traces(db), db.check()) == ([], [])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["sea/keeper:2-1"], "must end after"),
        (["sea/keeper:90-91"], "no such span"),
        (["nobody:1-2"], "no recording"),
        (["sea/keeper"], "ID:START-END"),
        (["sea/keeper:1-2", "--lift"], "no redaction there"),
    ],
)
def test_mistakes(run, demo_copy, arguments, cause):
    status, _, said = run("redact", demo_copy, *arguments)
    assert (status, said.count("\n"), cause in said) == (1, 1, True)


def test_a_wrong_transcript_does_not_replace_a_right_one(db, tape, tmp_path):
    def imported(name, **options):
        (path := tmp_path / "keeper.srt").write_text(
            f"1\n00:00:00,000 --> 00:00:09,000\n{sentences()[name]}\n"
        )
        failures = db.import_files(path, **options).failures
        return len(failures), " ".join(column(db.sql("FROM words ORDER BY start_s"), "word"))

    db.add(tape)
    assert imported("sea/keeper") == (0, sentences()["sea/keeper"])
    assert imported("farm/barley") == (1, sentences()["sea/keeper"])
    assert imported("farm/barley", recording="keeper") == (0, sentences()["farm/barley"])


def test_a_file_whose_tags_were_edited_keeps_its_transcript(db, tmp_path, ctm):
    tape = save(tmp_path / "keeper.mp3", speech("sea/keeper"))
    db.add(tape)
    db.import_files(ctm)
    tag = b"TIT2\0\0\0\x05\0\0\0Tape"
    tape.write_bytes(b"ID3\3\0\0\0\0\0" + bytes([len(tag)]) + tag + tape.read_bytes())
    db.add(tape)
    assert (len(db.sql("FROM words")), db.check()) == (3, [])
    shutil.copy(CORPUS / "audio" / "sea" / "ferry.ogg", tape)
    db.add(tape)
    assert len(db.sql("FROM words")) == 0


def test_words_that_could_not_be_timed_are_shown_and_marked(db, tape, tmp_path):
    db.add(tape)
    preface = "Zebras juggle quickly while gigantic penguins applaud enthusiastically tonight."
    (text := tmp_path / "keeper.txt").write_text(f"{sentences()['sea/keeper']} {preface}")
    db.import_files(text)
    db.export_transcripts(tmp_path / "out.txt")
    assert (tmp_path / "out.txt").read_text(encoding="utf-8").endswith(f"[not timed: {preface}]\n")
