"""The habits of corpora and programs: their labels, marks, keys and columns."""

import json
from datetime import date

import pytest

from stddb.errors import StddbError
from stddb.formats.annotations import Cue
from stddb.formats.detection import ReadingOptions, read_recognised
from stddb.formats.tables.metadata import read_metadata


def read(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return read_recognised(tmp_path / name, ReadingOptions())


def said(tmp_path, name, text):
    (found,) = read(tmp_path, name, text)
    return [
        (own.speaker, own.text)
        for part in found.parts
        for own in ([part] if isinstance(part, Cue) else part.words)
    ]


def srt(*texts):
    return "".join(
        f"{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{t}\n\n" for n, t in enumerate(texts, 1)
    )


@pytest.mark.parametrize(
    ("name", "text", "speakers"),
    [
        ("a.srt", srt("K7: we rowed out", "host: and then"), ["K7", "host"]),
        (
            "a.srt",
            srt("The Hon. Sir A. B. Cee: we rowed out", "Ana de los Ríos y Mar: and then"),
            ["The Hon. Sir A. B. Cee", "Ana de los Ríos y Mar"],
        ),
        ("a.srt", srt("A: [machine transcript]\nwe rowed out", "B: and then"), ["A", "B"]),
        (
            "a.txt",
            "[00.00.01] [Old Man] we rowed out\n[00.00.05] [Host] and then",
            ["Old Man", "Host"],
        ),
        ("a.txt", "{Old Man} we rowed out\n{Host} and then", ["Old Man", "Host"]),
        (
            "a.txt",
            "#00:00:01.0#\n#Man: we rowed out\n#00:00:05.0#\n#Host: and then",
            ["Man", "Host"],
        ),
        ("a.srt", srt("[laughs] we rowed out", "[MUSIC] and then"), [None, None]),
        (
            "a.txt",
            "Line\tSpkr\tStTime\tContent\tEnTime\n1\tx_1\t1.0\twe rowed out\t2.0\n"
            "2\tx_1\t2.0\t(pause 0.5)\t2.5\n3\ty_2\t3.0\tand then\t4.0\n",
            ["x_1", "y_2"],
        ),
        (
            "a.xml",
            '<TEXT id="t"><S who="A"><AUDIO start="1" end="2"/><FORM kindOf="phono">wi rod</FORM>'
            '<FORM kindOf="ortho">we rowed out</FORM><TRANSL>on a ramé</TRANSL></S><S who="B">'
            '<AUDIO start="3" end="4"/><W><FORM>and</FORM></W><W><M><FORM>th</FORM></M>'
            "<M><FORM>en</FORM></M></W></S></TEXT>",
            ["A", "B"],
        ),
    ],
)
def test_labels_become_speakers_and_no_speech(tmp_path, name, text, speakers):
    assert said(tmp_path, name, text) == list(
        zip(speakers, ["we rowed out", "and then"], strict=True)
    )


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("we <UNSURE>rowed</UNSURE> <UNSURE>far out</UNSURE>, <UNIN/>", "we rowed far out,"),
        ("we /rowed/ /inaudible/ to /RD-PLACE-3/ /??/ and/or back", "we rowed to and/or back"),
    ],
)
def test_a_transcribers_guesses_stay_and_their_notes_go(tmp_path, written, spoken):
    table = f"start\tend\ttext\n1\t3\t{written}\n"
    assert said(tmp_path, "a.tsv", table) == [(None, spoken)]


def test_a_highlight_that_moves_within_a_word_leaves_it_whole(tmp_path):
    text = srt(
        "<u>we</u> rowed out", "we <u>row</u>ed out", "we row<u>ed</u> out", "we rowed <u>out</u>"
    )
    (found,) = read(tmp_path, "a.srt", text)
    assert [cue[:3] for cue in found.parts] == [(1, 1.9, "we"), (2, 3.9, "rowed"), (4, 4.9, "out")]


def test_json_with_short_keys_or_with_tokens(tmp_path):
    words = [{"w": "we", "s": 1, "e": 1.5}, {"w": "rowed", "s": 1.5, "e": 2}]
    assert said(tmp_path, "a.json", json.dumps({"words": words})) == [(None, "we"), (None, "rowed")]
    tokens = [{"text": t, "start": n, "end": n + 1} for n, t in enumerate([" we", " row", "ed"])]
    text = json.dumps(
        {"sentences": [{"text": " we rowed", "start": 0, "end": 3, "tokens": tokens}]}
    )
    assert said(tmp_path, "a.json", text) == [(None, "we"), (None, "rowed")]
    with pytest.raises(StddbError, match="they hold mot, start, end"):
        read(tmp_path, "a.json", json.dumps({"words": [{"mot": "we", "start": 1, "end": 2}]}))


def test_a_table_of_several_recordings_is_shared_out(tmp_path):
    table = (
        "recording_id,start_s,end_s,text\nfirst,1,2,we rowed\nsecond,1,2,and then\nfirst,3,4,out\n"
    )
    found = read(tmp_path, "all.csv", table)
    assert {own.name: [cue.text for cue in own.parts] for own in found} == {
        "first": ["we rowed", "out"],
        "second": ["and then"],
    }


def test_metadata_with_an_empty_first_column_serial_dates_and_wide_digits(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "Identifier,* Sound (with ending),Date recorded,Age,Postcode\n,a.wav,45000,７３,45000\n",
        "utf-8",
    )
    sheet = read_metadata(path)
    (row,) = sheet.columns.select(["Date recorded", "Age", "Postcode"]).to_pylist()
    assert (sheet.keys, list(row.values())) == (["a.wav"], [date(2023, 3, 15), 73, 45000])


def test_a_name_in_other_capitals_is_the_same_speaker(db, tmp_path):
    (path := tmp_path / "a.srt").write_text(srt("Doctor: one", "Patient: two", "doctor: three"))
    db.import_files(path)
    speakers = db.sql("SELECT speaker FROM turns ORDER BY start_s").fetchall()
    assert speakers == [("Doctor",), ("Patient",), ("Doctor",)]


def test_a_spreadsheets_channel_and_full_width_times(tmp_path):
    (found,) = read(tmp_path, "a.csv", "start,end,text,channel\n０．５,２,hello,2.0\n")
    assert found.parts == [Cue(0.5, 2, "hello", None, 2)]
