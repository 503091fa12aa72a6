"""Changes of speaker move to the ends of sentences, and music is nobody."""

import numpy as np
from conftest import RATE, rows, save, silence, speech

from stddb.phonetics.timed_words import Word
from stddb.speakers.sentence_turns import fitted_to_sentences
from stddb.speakers.turns import NETWORK, Turn, TurnLookup


def speakers(text, heard):
    """Each word lasts 0.2 s, and has the voice of its letter. A dash is nobody's."""
    words = [Word(1, 0.2 * n, 0.2 * (n + 1), own) for n, own in enumerate(text.split())]
    turns = [Turn(*word[:3], voice, NETWORK) for word, voice in zip(words, heard, strict=True)]
    lookup = TurnLookup(fitted_to_sentences([t for t in turns if t.speaker != "-"], words))
    return "".join(lookup.speaker_at(1, word.middle_s) for word in words)


def test_a_change_that_is_a_word_early_or_late_goes_to_the_sentences_end():
    text = "Where did you grow up? On a farm near town."
    for heard in ("AAAABBBBBB", "AAAAAABBBB", "AAAAABBABB"):
        assert speakers(text, heard) == "AAAAABBBBB"


def test_a_short_reply_and_a_long_interruption_stay():
    assert speakers("Do you smoke? No. And do you drink?", "AAABAAAA") == "AAABAAAA"
    text, heard = "We had a a a a how many cows did you have then?", "AAAAAABBBBBBB"
    assert speakers(text, heard) == heard


def test_a_text_with_no_punctuation_changes_nothing():
    assert speakers("where did you grow up on a farm", "AAAABBAB") == "AAAABBAB"


def test_words_too_faint_for_the_diarizer_go_with_their_sentence():
    text = "It was a very long time ago. When was it that you did first find that out?"
    assert speakers(text, "AAAAAAA--------BB") == "AAAAAAABBBBBBBBBB"


def test_music_is_no_speaker(db, tmp_path):
    ticks = np.arange(RATE // 2) / RATE
    pitches = 220 * 2 ** (np.random.default_rng(0).choice([0, 2, 4, 7, 9, 12], 24) / 12)
    notes = [sum(np.sin(2 * np.pi * k * p * ticks) / k for k in (1, 2, 3)) for p in pitches]
    music = np.concatenate([0.3 * note * np.exp(-5 * ticks) for note in notes])
    said = [speech(name) for name in ("sea/keeper", "sea/sand", "farm/orchard")]
    db.add(save(tmp_path / "a.wav", np.concatenate([music, silence(0.5), *said])), model="base")
    (voice,) = rows(db.speakers())
    assert (voice["speaker"], voice["first_s"] > 11) == ("Speaker 1", True)
