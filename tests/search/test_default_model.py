"""The default model: every method, other scripts, rivals, and words without a transcript."""

import shutil

import duckdb
import numpy as np
import pytest
from conftest import CORPUS, RATE, all_say, column, rows, save, saying, sentences, silence, speech
from rapidfuzz.distance import Levenshtein

import stddb
from stddb.phonetics.words import split_words
from stddb.search.rescoring import rivals
from stddb.search.term import Term

HARVEST = saying("harvest")


def likely(hits):
    return {hit["recording_id"] for hit in rows(hits) if hit["score"] > 0.5}


def test_every_method_works(base):
    for method in ("auto", "suffix", "lattice"):
        assert set(column(base.search("harvest", method=method, top_k=len(HARVEST)))) == HARVEST
    for method in ("auto", "suffix", "lattice", "rails", "dtw"):
        found = column(base.search_audio(CORPUS / "example.flac", method=method, top_k=2))
        assert [name in HARVEST for name in found] == [True, True]
    for phones in ("HH AA R V AH S T", "ˈhɑɹvəst"):
        assert set(column(base.search_phones(phones, top_k=len(HARVEST)))) == HARVEST


def test_said_words_are_likely_and_unsaid_ones_are_not(base, base_file, run):
    for word in ("harvest", "lighthouse", "Marrowick"):
        hits = base.search(word)
        assert set(column(hits)[: len(saying(word))]) == saying(word) >= likely(hits)
        # Sound alone is rightly unsure of an unknown name: it scores about a half, on either side
        # of it by the processor's rounding. Its order is checked strictly above.
        assert column(hits, "score")[2] > (0.3 if word == "Marrowick" else 0.5)
    assert not any(column(base.search(["philosophy", "Timbuktu", "harness"]), "decision"))
    assert run("search", base_file, "philosophy")[1].startswith("no likely hit for 'philosophy'")
    assert "no likely hit" not in run("search", base_file, "harvest")[1]


def test_a_spoken_example_is_believed_in_a_small_corpus(base):
    hits = rows(base.search_audio(CORPUS / "example.flac"))
    assert {hit["recording_id"] for hit in hits if hit["score"] > 0.15} == HARVEST


def test_a_term_may_be_in_another_script_and_a_language_is_only_a_hint(base, caplog):
    assert all_say("harvest", column(base.search("Харвест", top_k=2)), 2)
    assert all_say("harvest", column(base.search("harvest", language="German", top_k=3)), 3)
    assert "HH UW AA N AA" in column(
        base.sql("FROM pronounce('Juana', language := 'es')"), "phones"
    )
    assert rows(base.sql("FROM search('harvest', language := 'en', top_k := 1)"))
    with pytest.raises(stddb.StddbError, match="nearest are"):
        base.search("harvest", language="xx")
    base.search("بغداد")
    assert "Latin spelling, or a spoken example" in caplog.text


def test_the_metadatas_language_is_a_hint(base_file, tmp_path):
    with stddb.connect(shutil.copy(base_file, tmp_path / "a.stddb")) as db:
        assert "S EH K EH Y" not in column(db.sql("FROM pronounce('szekely')"), "phones")
        db.sql("ALTER TABLE recordings ADD COLUMN language VARCHAR DEFAULT 'Hungarian'")
        assert "S EH K EH Y" in column(db.sql("FROM pronounce('szekely')"), "phones")


def test_part_of_a_word_loses_to_the_whole(base):
    corpus = base._engine.reader.corpus()

    def lead(text):
        (hit,) = rows(base.search("lighthouse", top_k=1))
        span = [np.array([round(1000 * hit[side])]) for side in ("start_s", "end_s")]
        track = np.array([corpus.tracks_of(hit["recording_id"])[1]])
        return rivals.leads(
            corpus, Term.typed(corpus, text), rivals.Hits(track, *span, np.zeros(1))
        )[0][0]

    assert lead("lighthouse") > 0 > max(lead("house"), lead("lighthouses"))


def test_endings_and_spellings_count_as_one_term(base):
    assert likely(base.search("harv*", top_k=len(HARVEST))) == HARVEST
    either = base.search("harvest | lighthouse", top_k=len(HARVEST | saying("lighthouse")))
    assert set(column(either)) == HARVEST | saying("lighthouse")
    assert set(column(either, "query")) == {"harvest | lighthouse"}


def test_words_are_heard_without_a_transcript(base, base_file, run):
    heard = dict(
        base.sql("SELECT recording_id, heard(recording_id, -1, 1e9) FROM recordings").fetchall()
    )
    said = {name: split_words(text) for name, text in sentences().items()}
    errors = sum(Levenshtein.distance(said[name], text.split()) for name, text in heard.items())
    assert errors < 0.25 * sum(map(len, said.values()))
    at_hits = (
        "SELECT heard(recording_id, start_s, end_s), matched FROM search('harvest', top_k := 1)"
    )
    assert base.sql(at_hits).fetchall()[0][0] == "harvest"
    assert base.sql(at_hits).fetchall()[0][1].startswith("HH AA R")
    assert base.sql("SELECT heard(NULL, 0, 1), heard('sea/nets', 90, 91)").fetchall() == [
        (None, "")
    ]
    with pytest.raises(duckdb.Error, match="no recording 'nope'"):
        base.sql("SELECT heard('nope', 0, 1)").fetchall()
    _, table, messages = run("search", base_file, "harvest", "--top-k", 1)
    assert "[harvest]" in table
    assert "~" in table
    assert "rough guess" in messages


def test_a_transcript_and_the_users_own_words_come_first(db, tmp_path):
    name = "sea/keeper"
    (lexicon := tmp_path / "names.txt").write_text("Lytehaus L AY T HH AW S\n")
    db.add(save(tmp_path / "a.wav", speech(name)), model="base", lexicon=lexicon)
    assert "lytehaus" in db.sql("SELECT heard('a', 0, 60)").fetchall()[0][0]
    (path := tmp_path / "a.srt").write_text(f"00:00:00,000 --> 00:00:30,000\n{sentences()[name]}\n")
    db.import_files(path)
    assert db.sql("SELECT heard('a', 0, 60, channel := 1)").fetchall()[0][0] == sentences()[name]


@pytest.mark.parametrize("model", ["base", "tiny"])
def test_speech_is_found_after_loud_music_and_long_silence_and_noise_gives_nothing(
    db, tmp_path, model
):
    random, seconds = np.random.default_rng(0), np.arange(20 * RATE) / RATE
    music = sum(
        np.sin(2 * np.pi * pitch * seconds * 2 ** (seconds // 0.4 % 5 / 6)) for pitch in (220, 330)
    )
    said = 0.05 * speech(min(HARVEST))
    save(tmp_path / "a.wav", np.concatenate([0.45 * music, said, silence(70), said]))
    swelling = random.normal(0, 0.05, len(seconds)) * (1.2 + np.sin(3 * seconds))
    save(tmp_path / "noise.wav", swelling)
    db.add(tmp_path, model=model)
    first, second = sorted(
        hit["start_s"] for hit in rows(db.search("harvest")) if hit["score"] > 0.5
    )
    assert second - first == pytest.approx(70 + len(said) / RATE, abs=0.1)
    words = sorted({word for text in sentences().values() for word in split_words(text)})
    assert not likely(db.search(words, among="noise", top_k=1))
