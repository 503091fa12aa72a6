"""Transcripts in the field's formats."""

import gzip
import json
from datetime import date

import openpyxl
import pytest
from conftest import SHARED, column, rows, save, saying, sentences, speech

import stddb
from stddb.formats.tables.metadata import read_metadata

SAMPLES = SHARED / "formats"
ELAN = """<?xml version="1.0" encoding="UTF-8"?>
<ANNOTATION_DOCUMENT><HEADER>
<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/far/tape.wav" TIME_ORIGIN="500"/></HEADER>
<TIME_ORDER><TIME_SLOT TIME_SLOT_ID="a" TIME_VALUE="500"/><TIME_SLOT TIME_SLOT_ID="b"/>
<TIME_SLOT TIME_SLOT_ID="c" TIME_VALUE="2500"/></TIME_ORDER>
<TIER TIER_ID="talk" PARTICIPANT="Ann"><ANNOTATION>
<ALIGNABLE_ANNOTATION ANNOTATION_ID="1" TIME_SLOT_REF1="a" TIME_SLOT_REF2="b">
<ANNOTATION_VALUE>café</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION><ANNOTATION>
<ALIGNABLE_ANNOTATION ANNOTATION_ID="2" TIME_SLOT_REF1="b" TIME_SLOT_REF2="c">
<ANNOTATION_VALUE>noir</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
<TIER TIER_ID="english" PARENT_REF="talk"><ANNOTATION>
<REF_ANNOTATION ANNOTATION_ID="3" ANNOTATION_REF="2"><ANNOTATION_VALUE>black</ANNOTATION_VALUE>
</REF_ANNOTATION></ANNOTATION></TIER></ANNOTATION_DOCUMENT>"""
# In each, Ann says "café" from 1 to 2 s and "noir" from 2 to 3 s.
FILES = {
    "x.ctm": "tape A 1 1 café 1 lex Ann\ntape A 2 1 noir 1 lex Ann\n",
    "x.rttm": "LEXEME tape 1 2 1 noir lex Ann <NA> <NA>\nLEXEME tape 1 1 1 café lex Ann <NA>\n",
    "tape.TextGrid": 'File type = "ooTextFile"\nObject class = "TextGrid"\n-0\n3\n<exists>\n2\n'
    '"IntervalTier"\n"Ann - phones"\n0\n3\n1\n1\n3\n"k ""a"""\n'
    '"IntervalTier"\n"Ann - words"\n0\n3\n2\n0\n1\n""\n1\n3\n"café\nnoir"\n',
    "x.eaf": ELAN,
    "tape.srt": "1\n00:00:01,000 --> 00:00:03,000\n- <i>café</i>\n[sighs] noir\n\n"
    "2\n00:00:04,000 --> 00:00:05,000\n\n",
    "tape.vtt": "WEBVTT\n\nNOTE hm\n\nfirst\n00:01.000 --> 00:03.000\n"
    "<v Ann>ca<00:01.200>f&eacute; <00:02.000>noir\n\nNOTE bye\n",
    "tape.txt": "1,000000\t2,000000\tcafé\n\\\t100\t200\n2.0\t3.0\tnoir\n",
    "tape.json": json.dumps(
        {
            "segments": [
                {
                    "start": 1,
                    "end": 3,
                    "speaker": "Ann",
                    "words": [{"word": " café"}, {"text": "noir", "start": 2, "end": 3}],
                }
            ]
        }
    ),
    "cuts.jsonl": json.dumps(
        {
            "id": "c",
            "start": 1.5,
            "supervisions": [
                {
                    "recording_id": "tape",
                    "start": -0.5,
                    "duration": 2,
                    "text": "café noir",
                    "speaker": "Ann",
                }
            ],
        }
    ),
}
WORDS = "SELECT recording_id, start_s, end_s, word FROM words ORDER BY ALL"
SAID = [("tape", 1, 2, "café"), ("tape", 2, 3, "noir")]


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_words_however_it_was_saved(db, tmp_path, name):
    text, path = FILES[name], tmp_path / name
    for data in (
        text.encode(),
        gzip.compress(text.encode("utf-8-sig")),
        text.replace("\n", "\r\n").encode("utf-16"),
        text.encode("cp1252"),
    ):
        path.write_bytes(data)
        assert db.import_files(path).failures == []
        assert db.sql(WORDS).fetchall() == SAID
    assert set(column(db.sql("FROM words"), "speaker")) == {"Ann" if "Ann" in text else None}
    assert db.search("Café noir", method="words").select("start_s, end_s").fetchall() == [(1, 3)]


def test_a_kaldi_folder_is_read_and_its_commands_are_not_run(db, tmp_path):
    files = {"text": "u café noir\n", "segments": "u tape 1 3\n", "utt2spk": "u Ann\n"}
    for name, text in (files | {"wav.scp": f"tape touch {tmp_path}/ran |\n"}).items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    db.import_files(tmp_path)
    assert db.sql(WORDS).fetchall() == SAID
    assert not (tmp_path / "ran").exists()


def test_tiers_can_be_chosen(db, tmp_path):
    (path := tmp_path / "x.eaf").write_text(ELAN, encoding="utf-8")
    db.import_files(path, tier="ENG*", recording="mine")
    assert db.sql(WORDS).fetchall() == [("mine", 2, 3, "black")]
    assert "it has 'talk', 'english'" in db.import_files(path, tier="gloss").failures[0]


def test_rolling_captions_count_once_and_real_repeats_twice(db, tmp_path):
    cues = [
        "00:01.000 --> 00:02.000{0}\nno\n",
        "00:02.000 --> 00:03.000{0}\nno\n",
        "00:03.000 --> 00:04.000{0}\n{1}way\n",
    ]
    for name, settings in {"auto": (" align:start position:0%", "no\n"), "typed": ("", "")}.items():
        (tmp_path / f"{name}.vtt").write_text("\n".join(["WEBVTT\n", *cues]).format(*settings))
    db.import_files(tmp_path)
    query = (
        "SELECT string_agg(word, ' ' ORDER BY start_s) FROM words GROUP BY recording_id ORDER BY 1"
    )
    assert db.sql(query).fetchall() == [("no no way",), ("no way",)]


def test_another_speakers_word_does_not_break_a_phrase(db, tmp_path):
    (path := tmp_path / "x.rttm").write_text(
        FILES["x.rttm"] + "LEXEME tape 1 1.5 0.2 yes lex Bo <NA>\n", encoding="utf-8"
    )
    db.import_files(path)
    assert column(db.search("café noir", method="words")) == ["tape"]


def test_sidecars_are_offered_matched_by_place_and_aligned_by_the_network(run, tmp_path):
    name, database = min(saying("harvest")), tmp_path / "a.stddb"
    for number, folder in enumerate("ab"):
        save(tmp_path / "in" / folder / "01.wav", speech(name)[number:])
    cue = f"WEBVTT\n\n00:00.000 --> 00:30.000\n{sentences()[name]}\n"
    (tmp_path / "in" / "b" / "01.en.vtt").write_text(cue)
    assert "1 transcript beside the audio" in run("add", database, tmp_path / "in")[2]
    with stddb.connect(database) as db:
        (heard,) = rows(db.search("harvest", top_k=1))
        assert db.import_files(tmp_path / "in").indexed == ["b/01"]
        (aligned,) = rows(db.search("harvest", method="words"))
    for side in ("start_s", "end_s"):
        assert aligned[side] == pytest.approx(heard[side], abs=0.065)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("x.rttm", "1 1 café", "1 one café", "line 2: 'one' is not a time"),
        ("tape.TextGrid", '3\n"café\nnoir"\n', "", "cut short"),
        ("tape.vtt", "--> 00:03.000", "--> 00:00.5", "line 6: it ends at 0.5 s"),
        ("tape.json", "}]}]}", "}]", "line 1: not valid JSON"),
        (
            "cuts.jsonl",
            '"duration": 2',
            '"duration": "2"',
            "needs a recording_id, start and duration",
        ),
        ("x.eaf", "</TIER></ANN", "</ANN", "line 13"),
        ("x.eaf", "?>", '?><!DOCTYPE a [<!ENTITY e SYSTEM "file:///x">]>', "entities"),
        ("x.eaf", "<HEADER>", "<a>" * 200, "nests"),
    ],
)
def test_a_bad_file_names_its_fault_and_nothing_of_it_is_stored(
    db, tmp_path, name, old, new, cause
):
    (path := tmp_path / name).write_text(FILES[name].replace(old, new), encoding="utf-8")
    (failure,) = db.import_files(path).failures
    assert failure.startswith(str(path))
    assert cause in failure
    assert db.sql("FROM words").fetchall() == db.sql("FROM recordings").fetchall() == []


def test_judgments_are_imported_once_however_often(demo_copy, tmp_path):
    name, path = min(saying("")), tmp_path / "marks.csv"
    with stddb.connect(demo_copy) as db:
        for verdict in ("TRUE", "false", "false"):
            path.write_text(
                f"query;recording_id;start_s;end_s;correct\n'=x;{name};1,5;2;{verdict}\n"
            )
            assert db.import_files(path).judgments == 1
        assert db.sql("FROM judgments").fetchall() == [("=x", name, 1, 1.5, 2, False)]


def test_metadata_can_be_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Our tapes"],
        [],
        ["File", "year", "day", "code"],
        [7, 1931, date(2024, 5, 1), "007"],
    ):
        book.active.append(row)
    book.save(path := tmp_path / "tapes.xlsx")
    metadata = read_metadata(path)
    assert metadata.keys == ["7"]
    assert metadata.columns.to_pylist() == [{"year": 1931, "day": date(2024, 5, 1), "code": "007"}]


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the public sample files")
@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "asr_json/made_openai_whisper.json": "Boats left.",
        "asr_json/made_whisperx.json": "12 boats left in 2016.",
        "audacity/spinetail.txt": "SP CRER SP",
        "ctm/basic.ctm": "JAVA WILL",
        "eaf/blank.eaf": "no annotations",
        "eaf/test.eaf": "How do you read this? こ の リ ン ゴ",
        "kaldi_data/mini_librispeech2": "SIR EDWARD",
        "lhotse/audio.json": "lists recordings",
        "lhotse/libri/cuts.json": "EXAMPLE OF TEXT",
        "lhotse/mini_librispeech2/lhotse/supervisions.jsonl.gz": "SIR EDWARD",
        "lhotse/supervision.json": "transcript of the first",
        "rttm/md_test1.ref.rttm": "firstWord T.'s",
        "rttm/rttmAlt.rttm": "A S D E",
        "srt/missing_caption_text.srt": "#1 Caption text #3 Caption",
        "textgrid/all_tiers_have_the_same_name.TextGrid": "Mary",
        "textgrid/bobby_words_with_newlines_longfile_elan.TextGrid": "Noun RIPPED Verb",
        "textgrid/mary_with_negative_zero.TextGrid": "mary rolled the barrel",
        "textgrid/the_north_wind_and_the_sun.utf16.TextGrid": "choose by --tier",
        "vtt/comments.vtt": "smakar som te. Ta en kopp",
        "vtt/cue_tags.vtt": "pizza pie That's amore",
        "vtt/no_captions.vtt": "no text",
        "vtt/using_identifiers.vtt": "#1 Caption text #2 Caption text #3 Caption",
        "vtt/youtube_dl.vtt": "yeah what this will happen is I'm telling|",
    }.items(),
)
@pytest.mark.slow
def test_public_samples(db, name, expected):
    failures = db.import_files(SAMPLES / name).failures
    words = column(db.sql("FROM words ORDER BY recording_id, start_s, rowid"), "word")
    assert expected in " ".join(failures or words) + "|"
