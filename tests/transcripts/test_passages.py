"""Passages, the windows that they are packed into, and the times of their words."""

from itertools import pairwise

import numpy as np
import pytest
from conftest import RATE, WHISPER, rows, save, sentences, silence, speech

import stddb
from stddb.asr.protocol import Clip, Recognition, RecognizerChoice
from stddb.layers.places import speech_within
from stddb.phonetics.timed_words import Word
from stddb.transcripts import passage_texts, windows
from stddb.transcripts.listener import find_passages

NAMES = sorted(sentences())


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    """All the demo's sentences in one breath, and the time at which each begins."""
    folder = tmp_path_factory.mktemp("tape")
    parts = [np.trim_zeros(speech(name) * (abs(speech(name)) > 1e-3)) for name in NAMES]
    parts = [np.append(part, silence(0.25)) for part in parts]
    with stddb.connect(folder / "a.stddb") as db:
        db.add(save(folder / "a.wav", np.concatenate(parts)), model="base")
        yield db, np.cumsum([0, *map(len, parts)]) / RATE


def passages(db, start_ms=0, end_ms=10**9):
    corpus = (reader := db._engine.reader).corpus()
    found = find_passages(reader, corpus, speech_within(corpus, 0, start_ms, end_ms))
    return [passage for stretch in found for passage in stretch]


def test_a_place_has_the_same_passages_however_it_is_reached(tape):
    every = passages(tape[0])
    assert all(a.end_ms <= b.start_ms for a, b in pairwise(every))
    assert 1 < np.median([passage.seconds for passage in every]) < 6
    for start_ms in np.random.default_rng(0).integers(0, every[-1].end_ms, 40).tolist():
        overlapping = [p for p in every if p.start_ms < start_ms + 400 and p.end_ms > start_ms]
        assert passages(tape[0], start_ms, start_ms + 400) == overlapping


def test_most_sentences_begin_a_passage(tape):
    starts_s = np.array([passage.start_ms / 1000 for passage in passages(tape[0])])
    assert np.mean([abs(starts_s - start_s).min() < 0.35 for start_s in tape[1][:-1]]) > 0.8


def test_windows_hold_every_passage_once_and_at_most_thirty_seconds(tape):
    every = passages(tape[0])
    for chosen in (every, every[::2], every[::-1]):
        packed = list(windows.packed(chosen, 29.5))
        assert [passage for window in packed for passage in window] == chosen
        lengths = [
            sum((run[-1].end_ms - run[0].start_ms) / 1000 + 0.4 for run in windows.runs(window))
            for window in packed
        ]
        assert 20 < min(lengths[:-1]) <= max(lengths) <= 30


def written(text):
    return Recognition([Word(1, 0, 0, word, 0.9) for word in text.split()], "en", is_timed=False)


def sentence_passages(tape, *numbers):
    db, starts_s = tape
    return [
        p
        for n in numbers
        for p in passages(db)
        if starts_s[n] < (p.start_ms + p.end_ms) / 2000 < starts_s[n + 1]
    ]


def test_words_go_to_their_own_passages_and_invented_ones_are_dropped(tape):
    n = NAMES.index("sea/keeper")
    said = f"{sentences()[NAMES[n]]} {sentences()[NAMES[0]]}"
    texts = passage_texts.texts_of(
        sentence_passages(tape, n, 0), written(f"{said} Thank you for watching."), "whisper"
    )
    words = [word for text in texts for word in text.words]
    assert " ".join(word.text for word in words) == said
    assert not any(text.is_doubtful for text in texts)
    (word,) = (word for word in words if word.text == "lighthouse")
    hits = rows(tape[0].search("lighthouse"))
    assert min(abs(hit["start_s"] - word.start_s) for hit in hits) < 0.1
    assert tape[1][n] < word.start_s < tape[1][n + 1]


def test_a_passage_that_whisper_passed_over_is_marked(tape):
    first, last = sentence_passages(tape, 0), sentence_passages(tape, 5)
    texts = passage_texts.texts_of(first + last, written(sentences()[NAMES[5]]), "whisper")
    assert [text.is_doubtful for text in texts] == [True] * len(first) + [False] * len(last)


def test_what_whisper_writes_for_a_passage_does_not_depend_on_the_others_in_its_window():
    model = RecognizerChoice("whisper", WHISPER).load()

    def written_before(other):
        clips = [Clip(samples, "en", needs_times=False) for samples in (speech(NAMES[0]), other)]
        return model.transcribe(clips)[0].words

    # They are as long as each other, since a batch is padded to its longest.
    one, another = (written_before(speech(name)[: 2 * RATE]) for name in NAMES[1:3])
    assert [word.text for word in one] == [word.text for word in another]
    assert len(one) >= 5
    assert [w.confidence for w in one] == pytest.approx([w.confidence for w in another], abs=1e-4)
