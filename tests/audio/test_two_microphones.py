"""Speech that two channels both have counts once; a call with a side on each keeps both."""

import itertools

import duckdb
import numpy as np
import pytest
from conftest import RATE, SHARED, column, rows, save, silence, speech
from scipy.signal import butter, fftconvolve, sosfilt

import stddb
from stddb.audio import speech as surveying
from stddb.audio import vad
from stddb.audio.decode import open_audio
from stddb.audio.shared_speech import cheapest_states
from stddb.store.older_formats import _derived

HOST, GUEST = ["sea/keeper", "sea/sand"], ["sea/storm", "sea/ferry"]  # by two voices


def room(samples, seed, delay_s=0.004):
    """As a microphone hears it from some way off: late, with as much echo as direct sound."""
    random = np.random.default_rng(seed)
    tail = random.normal(size=RATE // 4) * np.exp(-np.arange(RATE // 4) / (0.05 * RATE))
    response = np.r_[silence(delay_s), 1, tail / np.linalg.norm(tail)] / np.sqrt(2)
    return fftconvolve(samples, response)[: len(samples)]


def taking_turns():
    """Return each person's own sound, and who speaks in the middle of each sentence."""
    said = [speech(name) for pair in zip(HOST, GUEST, strict=True) for name in pair]
    edges = np.cumsum([0, *(len(own) + RATE // 4 for own in said)])
    sides = np.zeros((2, edges[-1]), np.float32)
    for n, own in enumerate(said):
        sides[n % 2, edges[n] : edges[n] + len(own)] = own
    return sides, [(edges[n] + len(own) // 2) / RATE for n, own in enumerate(said)]


def recorded(kind):
    (host, guest), _ = taking_turns()
    band = butter(2, [300, 3400], "bandpass", fs=RATE, output="sos")
    channels = {
        "lapels": [host + 0.25 * room(guest, 1), guest + 0.25 * room(host, 2)],
        "lapels of unlike gain": [host + 0.25 * room(guest, 1), 3 * guest + 0.75 * room(host, 2)],
        "hand recorder": [room(host + guest, 3), room(host + guest, 4)],
        "loudspeaker": [host, guest + 0.4 * sosfilt(band, room(host, 5, 0.2))],
        "call": [host, guest],
        "both at once": [host, np.roll(guest, -len(speech(HOST[0])))],
    }[kind]
    noise = np.random.default_rng(0).normal(0, 0.001, (len(host), 2))
    return 0.3 * np.stack(channels, axis=1) + noise


def channels_at(path, times_s):
    segments = surveying.survey(open_audio(path), 2).segments
    return [[s.channel for s in segments if s.start <= 100 * t < s.end] for t in times_s]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("lapels", [[1], [2], [1], [2]]),
        ("lapels of unlike gain", [[1], [2], [1], [2]]),
        ("hand recorder", [[1], [1], [1], [1]]),
        ("loudspeaker", [[1], [2], [1], [2]]),
        ("call", [[1], [2], [1], [2]]),
    ],
)
def test_each_sentence_is_taken_once_from_the_clearer_channel(tmp_path, kind, expected):
    assert channels_at(save(tmp_path / "a.wav", recorded(kind)), taking_turns()[1]) == expected


def test_two_who_speak_at_once_are_both_kept(tmp_path):
    path = save(tmp_path / "a.wav", recorded("both at once"))
    assert [sorted(own) for own in channels_at(path, taking_turns()[1][::2])] == [[1, 2], [1, 2]]


@pytest.mark.parametrize("path", sorted((SHARED / "speech/stereo-dev").glob("*.opus")), ids=str)
def test_a_real_hand_recorder_is_not_indexed_twice(path):
    found = surveying.survey(open_audio(path), 2)
    ticks = np.zeros(round(100 * found.duration_s) + 1)
    for start, end, _ in found.segments:
        ticks[start:end] += 1
    assert (ticks > 1).mean() < 0.02
    assert (ticks > 0).mean() > 0.7


def test_lapel_microphones_give_each_hit_once_and_two_speakers(db, tmp_path):
    db.add(save(tmp_path / "a.wav", recorded("lapels")), model="base")
    assert sorted(column(db.search("lighthouse", min_score=0.5), "channel")) == [
        1,
        2,
    ]  # each says it
    assert db.sql("SELECT DISTINCT channel, speaker FROM turns ORDER BY 1").fetchall() == [
        (1, "Speaker 1"),
        (2, "Speaker 2"),
    ]


def test_reindex_mends_a_doubled_recording_and_keeps_the_work_on_both_channels(
    tmp_path, monkeypatch, caplog
):
    path = tmp_path / "old.stddb"
    with monkeypatch.context() as older, stddb.connect(path) as db:
        older.setattr(vad, "kept_speech", lambda powers, bands, is_speech: is_speech)
        db.add(save(tmp_path / "a.wav", recorded("hand recorder")))
        db.add(save(tmp_path / "call.wav", recorded("both at once")))
        hit = rows(db.search("storm", among="a", top_k=1))[0]
        span = "a", hit["start_s"], hit["end_s"]
        db.correct(*span, "Storm", channel=2)
        db.keep_quotation(*span, ["sea"], channel=2)
        db.sql("INSERT INTO judgments VALUES ('gale', ?, 2, ?, ?, true)", span)
    as_if_migrated(path)
    with stddb.connect(path) as db:
        assert len(db.search("boats turned back", among="a", min_score=0.5)) == 2
        db.search("boats turned back").fetchall()
        assert caplog.text.count("the same speech in 'a', which counts twice") == 1
        db.reindex()
        assert column(db.search("boats turned back", among="a", min_score=0.5), "channel") == [1]
        for table in ("corrections", "quotations", "judgments"):
            assert db.sql(f"SELECT channel, start_s FROM {table}").fetchall() == [(1, span[1])]
        assert db.check() == []
    caplog.clear()
    with stddb.connect(path) as db:
        db.search("boats turned back").fetchall()
    assert "twice" not in caplog.text


def as_if_migrated(path):
    with duckdb.connect(path) as connection:
        connection.execute(f"INSERT INTO stddb_index.doubled FROM {_derived('doubled')}")


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_states_are_those_of_trying_every_path(seed):
    random = np.random.default_rng(seed)
    costs, switches = random.random((7, 3)), random.random(7)

    def total(path):
        return costs[range(7), path].sum() + switches[1:] @ (np.diff(path) != 0)

    best = min(itertools.product(range(3), repeat=7), key=total)
    assert tuple(cheapest_states(costs, switches)) == best
