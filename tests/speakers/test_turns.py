"""Putting turns together, and the parts of diarization, against brute force."""

from itertools import product

import numpy as np
import pytest

from stddb.speakers.diarization import diarize
from stddb.speakers.speaker_clustering import forward_backward
from stddb.speakers.turns import Naming, Turn, TurnLookup, outside, resolved
from stddb.speakers.voice_units import VoiceUnits


def random_turns(random, count):
    starts, lengths = random.integers(0, 60, count), random.integers(1, 15, count)
    return [
        Turn(int(random.integers(1, 3)), int(start), int(start + length), str(n), "rttm")
        for n, (start, length) in enumerate(zip(starts, lengths, strict=True))
    ]


def seconds_of(turns):
    return {(t.channel, s, t.speaker) for t in turns for s in range(t.start_s, t.end_s)}


@pytest.mark.parametrize("seed", range(8))
def test_overlaps_and_remainders_equal_a_scan(seed):
    random = np.random.default_rng(seed)
    turns, others = random_turns(random, 12), random_turns(random, 8)
    for turn in turns:
        assert TurnLookup(others).overlapping(*turn[:3]) == sorted(
            o
            for o in others
            if {s[:2] for s in seconds_of([o])} & {s[:2] for s in seconds_of([turn])}
        )
    taken = {second[:2] for second in seconds_of(others)}
    assert seconds_of(outside(turns, others, 1)) == {
        s for s in seconds_of(turns) if s[:2] not in taken
    }


@pytest.mark.parametrize("seed", range(8))
def test_forward_backward_sums_over_all_paths(seed):
    random = np.random.default_rng(seed)
    likelihoods, shares = random.random((4, 3)), random.dirichlet(np.ones(3))
    changes = np.append(1, random.random(3))
    posteriors, entries = np.zeros((4, 3)), np.zeros(3)
    for path, draws in product(product(range(3), repeat=4), product((False, True), repeat=4)):
        path, draws = np.array(path), np.array(draws)
        moves = np.where(draws, changes * shares[path], (1 - changes) * (path == np.roll(path, 1)))
        posteriors[range(4), path] += (chance := (moves * likelihoods[range(4), path]).prod())
        np.add.at(entries, path[draws], chance)
    total = posteriors[0].sum()
    expected = posteriors / total, entries / total, np.log(total)
    for found, right in zip(forward_backward(likelihoods, shares, changes), expected, strict=True):
        np.testing.assert_allclose(found, right)


def test_a_transcript_wins_and_lends_its_names_but_a_persons_stretch_lends_none():
    heard = [(0, 10, 1), (10, 20, 2), (20, 30, 1), (30, 40, 3), (40, 50, 2)]
    given = [Turn(1, start, end, f"Speaker {n}", "network") for start, end, n in heard]
    given += [
        Turn(1, 0, 11.5, "Speaker 2", "transcript"),
        Turn(1, 11.5, 19.5, "Narrator", "transcript"),
    ]
    edits = [Naming("Narrator", "Farmer", given[-1:]), Turn(1, 31, 40, "Visitor", "person")]
    assert [turn[1:] for turn in resolved(given, edits)] == [
        (0, 11.5, "Speaker 2", "transcript"),
        (11.5, 19.5, "Farmer", "transcript"),
        (20, 30, "Speaker 2", "network"),
        (30, 31, "Speaker 3", "network"),
        (31, 40, "Visitor", "person"),
        (40, 50, "Farmer", "network"),
    ]


def test_a_transcripts_number_is_not_confused_with_ours():
    given = [Turn(1, 0, 10, "Speaker 1", "network"), Turn(1, 10, 20, "Speaker 2", "network")]
    found = resolved([*given, Turn(1, 10, 15, "Speaker 1", "transcript")], [])
    assert [turn.speaker for turn in found] == ["Speaker 3", "Speaker 1", "Speaker 1"]


def words_by(speakers, channels=None, step_s=0.4):
    """Words of 0.3 s, with the noise that the head leaves. Its first dimensions vary the most."""
    random, count = np.random.default_rng(0), len(speakers)
    voices = random.normal(0, 4.5 * np.arange(1, 129) ** -0.3, (9, 128))
    vectors = voices[speakers] + random.normal(0, 2.2, (count, 128))
    starts_s = step_s * np.arange(count)
    channels = np.ones(count, int) if channels is None else channels
    return [VoiceUnits(channels, starts_s, starts_s + 0.3, np.full(count, 0.3), vectors)]


@pytest.mark.parametrize("voices", [[0] * 20, [4] * 9 + [2] + [4] * 10, [0, 1, 2, 3] * 5])
def test_each_voice_is_found_and_numbered_by_its_first_word(voices):
    order = list(dict.fromkeys(voices))
    lookup = TurnLookup(diarize(words_by(said := np.repeat(voices, 20)), None).turns)
    found = [lookup.speaker_at(1, 0.4 * n + 0.15) for n in range(len(said))]
    assert found == [f"Speaker {order.index(voice) + 1}" for voice in said]


@pytest.mark.parametrize(("words_a_turn", "speakers"), [(4, 1), (20, 2)])
def test_two_sounds_that_alternate_within_phrases_are_one_voice(words_a_turn, speakers):
    said = np.arange(600) // words_a_turn % 2
    assert len(diarize(words_by(said, step_s=0.3), None).voiceprints) == speakers


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_a_given_number_of_speakers_is_kept_to(count):
    assert len(diarize(words_by(np.repeat([0, 1, 2] * 4, 20)), count).voiceprints) == count


def test_like_voices_on_two_channels_are_two_speakers():
    turns = diarize(words_by(np.zeros(80, int), np.repeat([2, 1, 2, 1], 20)), None).turns
    assert {(turn.channel, turn.speaker) for turn in turns} == {(2, "Speaker 1"), (1, "Speaker 2")}


@pytest.mark.parametrize("count", [None, 3])
def test_one_word_and_no_word(count):
    assert [turn.speaker for turn in diarize(words_by([0]), count).turns] == ["Speaker 1"]
    assert diarize([], count).turns == []
