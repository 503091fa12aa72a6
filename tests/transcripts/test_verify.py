"""Verifying, with OpenAI's smallest Whisper."""

import os
import signal
import subprocess
import sys
import time

import duckdb
import pytest
from conftest import CORPUS, WHISPER, column, rows, save, saying, sentences, speech

import stddb
from stddb.phonetics.timed_words import Word
from stddb.search.term import Term
from stddb.search.verification import evidence

VERIFY = {"verify": True, "whisper_model": WHISPER}
HARVEST = saying("harvest")


def scores(hits):
    return {(hit["recording_id"], hit["start_s"]): hit["score"] for hit in rows(hits)}


def test_right_hits_are_confirmed_once_and_a_plain_search_is_left_alone(base_copy, windows_heard):
    with stddb.connect(base_copy, read_only=True) as db:
        plain = rows(db.search("harvest"))
        verified, count = rows(db.search("harvest", **VERIFY)), len(windows_heard)
        best = verified[: len(HARVEST)]
        assert {hit["recording_id"] for hit in best} == HARVEST
        assert sum("harvest" in hit["matched"].split() for hit in best) >= 3
        assert [hit["rank"] for hit in verified] == list(range(1, 21))
        assert rows(db.search("harvest")) == plain
    with stddb.connect(base_copy, read_only=True) as db:
        query = "FROM search('harvest', verify := true, whisper_model := ?)"
        assert rows(db.sql(query, [WHISPER])) == verified
        assert column(db.explain_search("harvest", **VERIFY), "stage")[-2:] == ["verify", "decide"]
    assert 1 <= len(windows_heard) == count <= 4


def test_another_form_of_the_word_loses(base_copy):
    with stddb.connect(base_copy) as db:
        plain, verified = (scores(db.search("harvests", top_k=3, **o)) for o in ({}, VERIFY))
        assert max(verified.values()) < min(0.3, max(plain.values()) / 2)


def test_spoken_and_phonetic_queries_and_an_archive(base_copy, archive_copy):
    for path in (base_copy, archive_copy):
        with stddb.connect(path, read_only=True) as db:
            for hits in (
                db.search("harvest", top_k=3, **VERIFY),
                db.search_phones("HH AA R V AH S T", top_k=3, **VERIFY),
                db.search_audio(CORPUS / "example.flac", top_k=3, **VERIFY),
            ):
                written = column(hits, "matched")
                assert sum("harvest" in text for text in written) >= 2, written


def test_whisper_has_no_say_in_a_language_that_it_does_not_know(demo_copy, windows_heard):
    with stddb.connect(demo_copy) as db:
        db.sql("ALTER TABLE recordings ADD COLUMN language TEXT DEFAULT 'Mbosi'")
        assert rows(db.search("harvest", **VERIFY)) == rows(db.search("harvest"))
    assert windows_heard == []


@pytest.mark.parametrize(
    ("text", "written", "least", "most"),
    [
        ("harvest", "Harvest,", 0.5, 9),
        ("harvest", "harness", -9, -1.5),
        ("4.5%", "4.5 percent", 0.5, 9),
        ("Marrowick", "Marowick", 0, 9),
        ("Marrowick", "the window", -1, 0),
    ],
)
def test_what_whispers_words_do_to_even_odds(base, text, written, least, most):
    corpus = base._engine.reader.corpus()
    words = [Word(1, 0, 1, word, 0.9 if "Mar" not in word else 0.5) for word in written.split()]
    term = Term.typed(corpus, text)
    assert least <= evidence.verified_logit(term, words, corpus.settings.speller, "en", 0) <= most


def test_missing_and_changed_audio_leave_their_hits_with_one_warning(db, tmp_path, caplog):
    first, second = sorted(HARVEST)[:2]
    paths = [
        save(tmp_path / "tapes" / f"{n}.wav", speech(name))
        for n, name in enumerate((first, second))
    ]
    db.add(paths, language="en")
    paths[0].rename(tmp_path / "0.wav")
    save(paths[1], speech(second)[::-1])
    assert rows(db.search("harvest", **VERIFY)) == rows(db.search("harvest"))
    (warning,) = (record.message for record in caplog.records if record.levelname == "WARNING")
    assert "could not check 2 recordings" in warning
    found = db.search("harvest", among="0", top_k=1, audio_root=tmp_path, **VERIFY)
    assert column(found, "matched")[0].lower().startswith("harvest")


def test_a_marked_or_transcribed_place_is_not_heard(db, tmp_path, windows_heard):
    db.add(save(tmp_path / "a.wav", speech(name := min(HARVEST))))
    (path := tmp_path / "a.srt").write_text(f"00:00:00,000 --> 00:00:30,000\n{sentences()[name]}\n")
    db.import_files(path)
    assert rows(db.search("harvest", **VERIFY)) == rows(db.search("harvest"))
    assert windows_heard == []


def test_heard_and_the_command_line_show_whispers_sentences(base_copy, run):
    query = f"""SELECT heard('sea/keeper', 0, 60, verify := true, whisper_model := '{WHISPER}'),
        heard('sea/keeper', 0, 60, verify := false)"""
    with stddb.connect(base_copy) as db:
        ((by_whisper, rough),) = db.sql(query).fetchall()
        assert (by_whisper[:13], by_whisper[-1]) == ("The old light", ".")
        assert rough.startswith("the old light")
        with pytest.raises(duckdb.Error, match="whisper_model goes with verify"):
            db.sql("FROM search('a', whisper_model := 'b')").fetchall()
    _, table, notes = run("search", base_copy, "lighthouse", "--verify", "--whisper-model", WHISPER)
    assert "+ The old [lighthouse] stands" in table
    assert "+ marks a recogniser's words" in notes


def test_removing_a_recording_forgets_what_whisper_heard(base_copy):
    def cached():
        return b"".join(map(type(base_copy).read_bytes, base_copy.parent.rglob("*.jsonl")))

    with stddb.connect(base_copy) as db:
        db.search("lighthouse", **VERIFY)
        assert b"evening" in cached()
        db.remove(saying("evening"))
    assert b"evening" not in cached()


@pytest.mark.skipif(os.name == "nt", reason="it sends a signal")
def test_ctrl_c_does_not_wait_for_whisper(base_copy):
    program = """
import signal, time
from stddb.commands.main import main
from stddb.transcripts import windows
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
windows.transcribe = lambda *_: print(flush=True) or time.sleep(100)
main()"""
    arguments = ["search", base_copy, "harvest", "--verify", "--whisper-model", WHISPER]
    with subprocess.Popen(
        [sys.executable, "-c", program, *arguments], stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        began = time.monotonic()
        process.send_signal(signal.SIGINT)
        assert (process.wait(), time.monotonic() - began < 50) == (130, True)
