"""What the page's buttons ask of the server, with no browser."""

import io
import shutil
import zipfile

import docx
import numpy as np
import pytest
import soundfile
from server.serving import serving
from speakers.interviews import INTERVIEW, times

TAPE = {"recording_id": "interview", "channel": 1}
STORM = TAPE | dict(zip(("start_s", "end_s"), times(INTERVIEW)[1:3], strict=True))


@pytest.fixture(scope="module")
def running(transcribed_file, tmp_path_factory):
    with serving(shutil.copy(transcribed_file, tmp_path_factory.mktemp("requests"))) as server:
        yield server


@pytest.fixture
def ask(running):
    def answer(path, body=None, **parameters):
        status, found = running.ask(f"/page/{path}", body, **parameters)
        assert status == 200, found
        return found

    yield answer
    while running.ask("/page/undo", TAPE | {"is_redo": False})[0] == 200:
        pass


@pytest.fixture
def sql(running):
    return lambda query: running.ask("/api/sql", {"query": query})[1]


def said(sql):
    return [row["text"] for row in sql("FROM sentences WHERE recording_id = 'interview'")]


def retyped(ask, change):
    """Type over the second sentence. Return its words before and after."""
    shown = ask("paragraphs", **STORM, guessed_s=0)
    words = [word for paragraph in shown for word in paragraph["words"]]
    words = [
        w for w in words if STORM["start_s"] < (w["start_s"] + w["end_s"]) / 2 < STORM["end_s"]
    ]
    text = change(" ".join(word["text"] for word in words))
    return words, ask("typing", TAPE | {"words": words, "text": text})


@pytest.mark.parametrize(
    "change",
    [
        lambda text: f"Well, {text}",
        lambda text: text.replace("boats", "little fishing boats"),
        lambda text: text.replace("boats turned", "boats all turned"),
        lambda text: f"{text[:-1]} that night.",
        lambda text: text.replace(" back", ""),
    ],
)
def test_words_typed_in_or_out_leave_the_others_at_their_times(ask, sql, change):
    before = said(sql)
    old, new = retyped(ask, change)
    assert said(sql) == [before[0], change(before[1]), *before[2:]]
    starts = [word["start_s"] for word in new]
    assert starts == sorted(starts)
    assert [w["start_s"] for w in new if w["text"] == "storm"] == [old[2]["start_s"]]


def test_a_hit_is_spelt_as_it_was_sought(ask, sql):
    (hit,) = sql(
        "FROM search('Marrowick', among := ['interview']) ORDER BY start_s > 5, rank LIMIT 1"
    )
    assert ask("spelling", {"span": hit, "name": "Marrowick"}) == "Marrowick."
    assert said(sql)[0] == "The old lighthouse stands on the rocks north of Marrowick."


def test_a_quotation_is_exported_in_each_form_and_deleted(ask, sql):
    ask("quotations", {"span": STORM, "tags": ["sea"], "note": ""})
    word, workbook, clips = (
        io.BytesIO(ask("quotations/export", {"format": kind, "tags": ["sea"]}))
        for kind in ("docx", "xlsx", "clips")
    )
    assert any("boats turned back" in own.text for own in docx.Document(word).paragraphs)
    sheets = zipfile.ZipFile(workbook)
    assert any(b"boats turned back" in sheets.read(name) for name in sheets.namelist())
    assert sum(name.endswith(".wav") for name in zipfile.ZipFile(clips).namelist()) == 1
    ask("quotations/delete", {"span": STORM})
    assert sql("FROM quotations") == []


def test_a_closed_span_is_silent_in_the_saved_sound_until_it_is_lifted(ask, sql):
    def loudness():
        samples, rate = soundfile.read(io.BytesIO(ask("sound", TAPE)))
        return np.abs(samples[int(rate * STORM["start_s"]) + 1 : int(rate * STORM["end_s"])]).max()

    ask("redact", {"span": STORM, "reason": ""})
    assert loudness() == 0
    assert ask("redact/lift", {"span": STORM}) == []
    assert loudness() > 0.1
    assert sql("FROM search('storm', min_score := 0.5, among := ['interview'])")


def test_a_long_waveform_comes_from_the_index(ask):
    bars = ask("peaks", **TAPE, start_s=0, end_s=1000, bars=100)
    assert (len(bars), max(bars[:3]) > 0, max(bars[4:])) == (100, True, 0)


def test_whoever_talks_most_is_named(ask, sql):
    assert ask("speakers/role", {"name": "Narrator", "who": "talks"})["named"] > 0
    assert {row["speaker"] for row in sql("FROM turns WHERE recording_id = 'monologue'")} == {
        "Narrator"
    }
