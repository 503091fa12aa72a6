"""Transcribing whole recordings, and how far a transcript counts."""

import numpy as np
import pytest
from conftest import RATE, WHISPER, column, rows, save, saying, sentences, silence, speech
from rapidfuzz.distance import Levenshtein

import stddb
from stddb.asr.protocol import Recognition
from stddb.asr.whisper import Whisper
from stddb.ingest import transcription
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words

NAMES = sorted(sentences())
TINY = {"whisper_model": WHISPER}


def text_of(db, condition="true"):
    return " ".join(column(db.sql(f"FROM words WHERE {condition} ORDER BY start_s"), "word"))


def word_error(said, written):
    return Levenshtein.distance(*map(split_words, (said, written))) / len(split_words(said))


@pytest.fixture(scope="module")
def tape_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tape")
    audio = np.concatenate([part for name in NAMES for part in (speech(name), silence(0.3))])
    with stddb.connect(folder / "tape.stddb") as db:
        db.add(save(folder / "tape.wav", audio), model="base")
    return folder / "tape.stddb"


@pytest.fixture
def tape(tape_file, tmp_path):
    (path := tmp_path / "tape.stddb").write_bytes(tape_file.read_bytes())
    with stddb.connect(path) as db:
        yield db


def import_first_sentence(db, folder):
    end_s = len(speech(NAMES[0])) / RATE
    text = f"00:00:00,000 --> 00:00:{end_s:06.3f}\n{sentences()[NAMES[0]]}\n"
    (folder / "tape.srt").write_text(text)
    db.import_files(folder / "tape.srt")
    return end_s


def test_the_words_are_right_readable_and_searchable(tape, windows_heard):
    report = tape.transcribe(**TINY)
    assert (report.indexed, report.failures, tape.check()) == (["tape"], [], [])
    assert word_error(" ".join(map(sentences().get, NAMES)), text_of(tape)) < 0.15
    assert "The old lighthouse stands" in text_of(tape)
    by_sound = column(
        tape.search("lighthouse", method="lattice", top_k=len(saying("lighthouse"))), "start_s"
    )
    for start_s in column(tape.search("lighthouse", method="words"), "start_s"):
        assert min(abs(start_s - other) for other in by_sound) < 0.15
    count = len(windows_heard)
    assert tape.transcribe(**TINY).unchanged == tape.transcribe().unchanged == ["tape"]
    assert len(windows_heard) == count


def test_it_commits_as_it_goes_and_resumes(tape, tmp_path, monkeypatch, windows_heard):
    write = Whisper.transcribe

    def failing(*arguments, **options):
        if windows_heard:
            raise KeyboardInterrupt
        return write(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setenv("STDDB_CORES", "1")
        patch.setattr(Whisper, "transcribe", failing)
        patch.setattr(transcription, "_LONGEST_UNSAVED_S", 0)
        with pytest.raises(KeyboardInterrupt):
            tape.transcribe(**TINY)
    first = text_of(tape)
    assert (30 < len(first.split()) < 110, tape.check()) == (True, [])
    assert tape.transcribe(**TINY).indexed == ["tape"]
    assert text_of(tape).startswith(first)
    assert word_error(" ".join(map(sentences().get, NAMES)), text_of(tape)) < 0.15


def test_a_persons_transcript_and_corrections_are_never_replaced(tape, tmp_path):
    end_s = import_first_sentence(tape, tmp_path)
    tape.transcribe(**TINY)
    assert text_of(tape, f"start_s < {end_s}") == sentences()[NAMES[0]]
    tape.sql("UPDATE words SET word = 'Stands' WHERE word = 'stands'")
    tape.sql("UPDATE words SET confidence = 0 WHERE source = 'whisper'")
    tape.reindex()
    assert tape.transcribe(language="en", **TINY).indexed == ["tape"]
    kept = text_of(tape, "confidence = 0")
    assert "lighthouse Stands" in kept
    assert (len(kept.split()) < 40, "stands" in text_of(tape), tape.check()) == (True, False, [])


def test_one_cue_leaves_the_rest_of_its_tape_to_the_sound(tape, tmp_path):
    def later_scores():
        hits = rows(tape.search(["lighthouse", "bridge"], rerank=False, top_k=3))
        return [(hit["start_s"], pytest.approx(hit["score"], abs=0.01)) for hit in hits]

    before, end_s = later_scores(), import_first_sentence(tape, tmp_path)
    assert later_scores() == before
    ((name, channel, start_s, reached_s, source),) = tape.sql("FROM transcript_spans").fetchall()
    assert (name, channel, source) == ("tape", 1, "import")
    assert 0 <= start_s < 1
    assert end_s - 1 < reached_s <= end_s


def test_spans_part_at_gaps_and_not_at_overlaps(db, tmp_path, archive_folder):
    times = [(0, 10), (1, 1), (11.5, 0.5), (14.5, 0.5)]
    (path := tmp_path / "a.ctm").write_text("".join(f"a 1 {t} {s} word\n" for t, s in times))
    db.import_files(path)
    assert db.sql("SELECT start_s, end_s FROM transcript_spans ORDER BY 1").fetchall() == [
        (0, 12),
        (14.5, 15),
    ]
    with stddb.connect(archive_folder, read_only=True) as archive:
        assert archive.sql("FROM transcript_spans").columns[-1] == "database"


def scripted(monkeypatch, *texts):
    """Have Whisper write these, one for each stretch."""
    waiting = iter(texts)

    def write(_, parts):
        said = (next(waiting).split() for _ in parts)
        return [Recognition([Word(1, 0, 0, w, 0.6) for w in words], "en", False) for words in said]

    monkeypatch.setattr(Whisper, "transcribe", write)


def test_a_skipped_stretch_is_heard_again(db, tmp_path, monkeypatch):
    first, second = (sentences()[name] for name in NAMES[:2])
    db.add(
        save(tmp_path / "a.wav", np.concatenate([speech(NAMES[0]), silence(1), speech(NAMES[1])]))
    )
    scripted(monkeypatch, second, first)
    db.transcribe(language="en", **TINY)
    assert text_of(db) == f"{first} {second}"


@pytest.mark.parametrize("source", ["watch list", "lexicon", "mark", None])
def test_a_name_that_the_index_is_sure_of_is_spelt_rightly(
    base_copy, tmp_path, monkeypatch, source
):
    name = min(saying("Marrowick"))
    misspelt = sentences()[name].replace("Marrowick", "Marrow Wick")
    scripted(monkeypatch, misspelt)
    with stddb.connect(base_copy) as db:
        db.sql("INSERT INTO terms VALUES ('harvests'), ('Timbuktu'), ('light*')")
        if source == "watch list":
            db.sql("INSERT INTO terms VALUES ('Marrowick')")
        elif source == "lexicon":
            (lexicon := tmp_path / "names.txt").write_text("Marrowick M ER R AH IH K\n")
            db.reindex(lexicon=lexicon)
        elif source == "mark":
            query = (
                "INSERT INTO judgments SELECT query, recording_id, channel, start_s, end_s, true"
            )
            db.sql(f"{query} FROM search('Marrowick', among := ?, top_k := 1)", [name])
        db.transcribe(name, **TINY)
        read = " ".join(column(db.sql("FROM sentences"), "text"))
        assert (read, text_of(db)) == (sentences()[name] if source else misspelt, misspelt)


def test_the_command_its_refusals_and_an_archive(run, demo_copy, archive_copy):
    flags = "--whisper-model", WHISPER, "--language", "en"
    status, _, messages = run("transcribe", demo_copy, "--where", "topic = 'town'", *flags)
    assert status == 0
    with stddb.connect(demo_copy, read_only=True) as db:
        assert {name.split("/")[0] for name in column(db.sql("FROM words"))} == {"town"}
        with pytest.raises(stddb.StddbError, match="read-only"):
            db.transcribe()
    assert run("transcribe", demo_copy, "nope")[::2] == (
        1,
        "stddb: there is no recording 'nope': see the recordings table\n",
    )
    assert run("transcribe", archive_copy, "sea:sea/keeper", "farm/supper", *flags)[0] == 0
    with stddb.connect(archive_copy) as db:
        assert set(column(db.sql("FROM transcript_spans"), "database")) == {"sea", "farm"}
    with stddb.connect(demo_copy) as db:
        db.sql("ALTER TABLE recordings ADD COLUMN language TEXT DEFAULT 'qu'")
    status, _, messages = run("transcribe", demo_copy, "sea/keeper", "--words", "whisper")
    assert (status, "does not know the language 'qu', so it was left" in messages) == (1, True)
