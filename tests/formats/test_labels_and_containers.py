"""Who said what, however a program or a typist set it out."""

import csv
import io
import json
import shutil
import zipfile

import openpyxl
import pypdf
import pytest
from conftest import CORPUS, column, rows, save, speech, write_ctm

from stddb.audio.decode import open_audio
from stddb.errors import StddbError
from stddb.formats.annotations import Cue
from stddb.formats.detection import ReadingOptions, read_recognised
from stddb.formats.documents import body_lines
from stddb.formats.tables.metadata import read_metadata
from stddb.formats.tables.terms import read_terms

A, B = "We mended the nets", "all through that spring."
SAID = [("Ann Lee", A), ("Bo", B)]
W = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recognised(path, ReadingOptions())[0].parts


def turns(path, content):
    return [(cue.speaker, cue.text) for cue in read(path, content)]


def word_file(body, main="word/document.xml"):
    link = f'<Relationship Type="http://x/officeDocument" Target="/{main}"/>'
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("_rels/.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr(main, f'<document xmlns="{W}"><body>{body}</body></document>')
    return data.getvalue()


def paragraph(text):
    return f"<p><r><t>{text}</t></r></p>"


def in_word(text):
    def row(line):
        cells = "".join(f"<tc>{paragraph(cell)}</tc>" for cell in line.split("\t"))
        return (
            f"<tbl><tr>{cells}</tr></tbl>" if "\t" in line else paragraph(line.replace("<", "&lt;"))
        )

    return word_file("".join(map(row, text.split("\n"))), "word/document2.xml")


def in_html(text):
    def row(line):
        cells = "".join(f"<td><p>{cell}</td>" for cell in line.split("\t"))
        return f"<table><tr>{cells}</table>" if "\t" in line else f"<p>{line}</p>"

    body = "\n".join(map(row, text.split("\n")))
    return f"<!DOCTYPE html><title>No speech</title><style>p {{}}</style>{body}"


def in_rtf(text):
    return r"{\rtf1\ansi " + text.replace("\t", r"\cell ").replace("\n", r"\par ") + "}"


LAYOUTS = [
    f"Ann Lee  0:00\n{A}\n\nBo  1:02:03\n{B}\n\nTranscribed by https://otter.ai",
    f"A talk\n3 May 2020\nBo started transcription\nAnn Lee   0:00\n{A}\nBo   0:07\n{B}",
    f"[Ann Lee] 14:00:01\n{A}\n[Bo] 14:00:09\n{B}",
    f"Ann Lee\n[00:00:00] - {A}\n\nBo\n[00:00:04] - {B}",
    f"Ann Lee (00:00):\n{A}\nBo (00:04):\n{B}",
    f"00:00:00 Ann Lee\n{A}\n00:00:04 Bo\n{B}",
    f"00:00 Ann Lee: {A}\n00:04 - 00:09 Bo: {B}",
    f"Ann Lee | 00:00\n{A}\nBo | 00:04\n{B}",
    f"Ann Lee:\n{A}\nBo:\n{B} #00:00:04-5#",
    f"Ann Lee\t{A}\nBo:\t{B}",
    f"00:00\tAnn Lee\t{A}\n00:04\tBo\t{B}",
    f"Name\tText\tTime\tNotes\nAnn Lee\t{A}\t0:00\tcheck this\nBo\t{B}\t0:04\tgood",
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("name", "container"),
    [("a.txt", str), ("a.docx", in_word), ("a.html", in_html), ("a.doc", in_rtf)],
)
def test_every_layout_in_every_container(tmp_path, layout, name, container):
    assert turns(tmp_path / name, container(layout)) == SAID


@pytest.mark.parametrize(
    "text",
    [
        "We went to\nNew York\nand then to\nBoston\nby train",
        "10:30 was the time\nYes\nYes\nYes\nand\n14.\nwere left",
        "Remember: never go\n(I think so)\nIt was Sunday at 10:30",
    ],
)
def test_what_only_looks_like_a_label_is_speech(tmp_path, text):
    said = turns(tmp_path / "a.txt", text)
    assert said == [(None, line.strip("()")) for line in text.split("\n")]


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        ("Ann Lee (they/them): ", "Ek, Bo: ", ["Ann Lee (they/them)", "Ek, Bo"]),
        ("Ann Lee\n", "Bo\n", ["Ann Lee", "Bo"]),
        ("<v S00>", "<v //S01>", ["S00", "S01"]),
    ],
)
def test_speakers_in_subtitles(tmp_path, first, second, names):
    text = (
        f"WEBVTT\n\n00:01.000 --> 00:02.000\n{first}{A}\n\n00:02.000 --> 00:04.000\n{second}{B}//"
    )
    assert turns(tmp_path / "a.vtt", text) == list(zip(names, (A, B), strict=True))


def workbook(*lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    book.save(data := io.BytesIO())
    return data.getvalue()


def ttml(body, settings=""):
    return f'<tt xmlns="http://www.w3.org/ns/ttml" xmlns:x="x" {settings}><body>{body}</body></tt>'


TIMED = {
    "noscribe.html": f'<html><p>a<p><a name="ts_1000_2000_S0">{A}</a><a name="ts_2000_4400_S0">{B}',
    "aeneas.json": json.dumps(
        {
            "fragments": [
                {"begin": b, "end": e, "lines": [t]} for b, e, t in [("1", "2", A), ("2", "4.4", B)]
            ]
        }
    ),
    "vibe.json": json.dumps(
        [{"start": 1, "stop": 2, "text": A}, {"start": 2, "stop": 4.4, "text": B}]
    ),
    "hundredths.json": json.dumps(
        [{"start": 100, "stop": 200, "text": A}, {"start": 200, "stop": 440, "text": B}]
    ),
    "premiere.csv": f"Start Time,End Time,Text\n00:00:01:00,00:00:02:00,{A}\n00:00:02:00,00:00:04:10,{B}",
    "table.xlsx": workbook(["START", "END", "TRANSCRIPT"], [1, 2, A], [2, 4.4, B]),
    "ticks.ttml": ttml(
        f'<p begin="5t" end="10t">{A}</p><p begin="10t" end="22t">{B}</p>', 'x:frameRate="5"'
    ),
    "whole.ttml": ttml(
        f'<div begin="1s" end="2s"><p begin="1s" end="2s">{A}<span x:ruby="text">aid</span></p></div>'
        f'<div begin="2s" end="4.4s"><p begin="2s" end="4.4s">{B}</p></div>'
    ),
    "layers.ass": "[Script Info]\n[Events]\n"
    + 2 * f"Dialogue: 0,0:00:01.00,0:00:02.00,,,0,0,0,,{A}\n"
    + f"Dialogue: 0,0:00:02.00,0:00:04.40,,,0,0,0,,{B}\n"
    + "Dialogue: 0,0:00:05.00,0:00:06.00,,,0,0,0,,( gulls calling )",
}


@pytest.mark.parametrize("name", TIMED)
def test_times(tmp_path, name):
    assert [cue[:3] for cue in read(tmp_path / name, TIMED[name])] == [(1, 2, A), (2, 4.4, B)]


def test_words_of_recognisers(tmp_path):
    def words(document):
        parts = read(tmp_path / "a.json", json.dumps(document))
        return [(*word[:4], word.speaker) for part in parts for word in part.words]

    found = [{"word": w, "case": "", "start": n, "end": n + 0.5} for n, w in ((0, "a"), (2, "c"))]
    lost = {"word": "b", "case": "not-found-in-audio", "startOffset": 40, "endOffset": 41}
    assert words({"words": [found[0], lost, found[1]]})[1] == (1, 0.5, 2, "b", None)
    sides = [{"text": "a", "start": n, "end": n + 0.5, "channel": n} for n in (0, 1)]
    assert [word[0] for word in words({"words": sides})] == [1, 2]
    item = {"start_time": "1.0", "end_time": "2", "alternatives": [{"content": "a"}]}
    labels = {"segments": [{"items": [{"start_time": "1.0", "speaker_label": "spk_1"}]}]}
    assert words({"results": {"items": [item], "speaker_labels": labels}}) == [
        (1, 1, 2, "a", "spk_1")
    ]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", f"timestamp,speaker,words\n,Ann\xa0Lee,We mended\tthe nets\n,Bo,{B}\n"),
        ("a.txt", f"Ann\xa0Lee: {A}\nBo:\xa0{B}\n"),
    ],
)
def test_tabs_and_unbreakable_spaces_change_nothing(tmp_path, name, text):
    assert [(cue.speaker, cue.text) for cue in read(tmp_path / name, text)] == SAID


def test_the_sheets_that_are_not_read_are_named(tmp_path, caplog):
    book = openpyxl.Workbook()  # whose own first sheet is empty
    for title in ("Tapes", "Notes"):
        sheet = book.create_sheet(title)
        sheet.append(["file", "kind"])
        sheet.append(["a", title])
    book.save(path := tmp_path / "a.xlsx")
    caplog.set_level("INFO")
    assert read_metadata(path).columns.to_pydict() == {"kind": ["Tapes"]}
    assert "only its first sheet is read, and not 'Notes'" in caplog.text


def test_the_end_of_a_chat_utterance_is_kept(tmp_path):
    text = "@Begin\n*ANN:\twe \x151000_2000\x15 mended .\n*BOB:\tyes . \x153000_4000\x15\n"
    assert read(tmp_path / "a.cha", text)[1] == Cue(2, 3, "mended", "ANN")


def test_only_what_a_document_shows_is_read(tmp_path, caplog):
    def run(text, style=""):
        return f"<r><rPr>{style}</rPr><t>{text}</t></r>"

    caplog.set_level("INFO")
    runs = [
        run("40", '<vertAlign val="baseline"/><vanish val="0"/>'),
        "<r><ptab/></r>" + run("nets") + run("2", '<vertAlign val="superscript"/>'),
        run("secret", "<vanish/>") + "<r><cr/></r>" + run("torn"),
    ]
    said = turns(tmp_path / "a.docx", word_file(f"<p>{''.join(runs)}</p>"))
    assert (said, "'secret'" in caplog.text) == ([(None, "40 nets"), (None, "torn")], True)
    rtf = r"{\rtf1 {\deleted n\'f6t}nets \v hidden\v0 torn\u-10179?\u-8694?}"
    assert turns(tmp_path / "a.rtf", rtf) == [(None, "nets torn\U0001f60a")]
    otr = {"text": f'<p><span class="timestamp">00:01</span>ANN: {A}</p>', "media-time": 1}
    assert turns(tmp_path / "a.otr", json.dumps(otr)) == [("ANN", A)]


def test_pages_lose_their_headers_and_numbers_but_not_their_labels(tmp_path):
    pages = [
        f"Tape 7, page {n}\nANN:\n{word}\n12\nand\nBO:\n{n}" for n, word in enumerate("abc", 1)
    ]
    expected = [line for word in "abc" for line in ("ANN:", word, "12", "and", "BO:")]
    assert body_lines(tmp_path, "\f".join(pages)) == expected


@pytest.mark.parametrize("password", ["", "secret"])
def test_a_locked_pdf(tmp_path, password):
    from matplotlib.figure import Figure

    (figure := Figure()).text(0.1, 0.5, f"ANN: {A}")
    figure.savefig(plain := io.BytesIO(), format="pdf")
    (writer := pypdf.PdfWriter(clone_from=plain)).encrypt(password, "owner", algorithm="AES-128")
    writer.write(locked := io.BytesIO())
    if password:
        with pytest.raises(StddbError, match="needs a password"):
            turns(tmp_path / "a.pdf", locked.getvalue())
    else:
        assert turns(tmp_path / "a.pdf", locked.getvalue()) == [("ANN", A)]


def test_stamps_time_a_transcript_that_has_no_audio(db, tmp_path):
    (path := tmp_path / "a.csv").write_text(f"timestamp,who,words\n[0:10],Ann,{A}\n1:00,,{B}\n")
    db.import_files(path)
    starts = "SELECT start_s, speaker FROM words WHERE word IN ('We', 'all') ORDER BY 1"
    assert db.sql(starts).fetchall() == [(10, "Ann"), (60, "Ann")]


def test_two_transcripts_of_one_name_are_not_mixed(db, tmp_path):
    for folder, text in (("ann", A), ("bo", B)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "tape.srt").write_text(f"1\n00:00:01,000 --> 00:00:02,000\n{text}")
    assert "both are named for 'tape'" in db.import_files(tmp_path).failures[0]
    assert rows(db.sql("FROM words")) == []


def test_no_file_is_passed_over_in_silence(db, tmp_path, caplog):
    tape = save((folder := tmp_path / "in") / "tape.wav", speech("sea/nets"))
    shutil.copy(tape, folder / "odd.dat")
    names = ["odd.dat", "memo.DS2", "far.m4a", "notes.docx", "far.srt"]
    for name in ("memo.DS2", ".far.m4a.icloud", "notes.docx", ".far.srt.icloud", "photo.jpg"):
        (folder / name).write_text("x")
    write_ctm(folder / "tape.ctm", tape="nets")
    assert db.add(folder, model="none").failures == db.import_files(folder).failures == []
    assert [f"{name} was not read" in caplog.text for name in names] == [True] * len(names)
    assert "photo" not in caplog.text


def test_chained_ogg_and_amr_with_silence_are_read_to_their_ends(tmp_path):
    def seconds(path):
        return sum(map(len, open_audio(path).blocks())) / 16_000

    parts = [CORPUS / "audio" / "sea" / f"{name}.ogg" for name in ("nets", "keeper")]
    (chained := tmp_path / "a.ogg").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert seconds(chained) == pytest.approx(sum(map(seconds, parts)), abs=0.1)
    speaking, comfort_noise, nothing = b"\x3c" + bytes(31), b"\x44" + bytes(5), b"\x7c"
    frames = 20 * speaking + comfort_noise + 29 * nothing
    (amr := tmp_path / "a.amr").write_bytes(b"#!AMR\n" + 2 * frames)
    assert seconds(amr) == pytest.approx(2, abs=0.03)


def test_tables(tmp_path):
    (path := tmp_path / "a.csv").write_text("Ref,Kind,Length\n,,(min)\na,Audio,1.5\nb,Audio,2\n")
    sheet = read_metadata(path)
    assert (sheet.keys, sheet.columns.to_pydict()) == (
        ["a", "b"],
        {"Kind": ["Audio"] * 2, "Length": [1.5, 2]},
    )
    path.write_text("nets /1e-10/\nand/or /1.0/\n")
    assert read_terms(path) == ["nets", "and/or"]


def test_names_that_differ_in_capitals_or_end_in_a_space(db, tmp_path):
    sound = speech("sea/nets")
    paths = [save(tmp_path / f"{n}.wav", sound[i:]) for i, n in enumerate(("ab", "AB", "c "))]
    if len({*tmp_path.glob("*.wav")}) < 3:
        pytest.skip("this disk ignores capitals")
    (sheet := tmp_path / "a.csv").write_text("file,n\nab.wav,1\nAB.wav,2\nc,3\n")
    assert db.add(paths, metadata=sheet, model="none").failures == []
    assert column(db.sql("FROM recordings ORDER BY n")) == ["ab", "AB", "c "]
    sheet.write_text("query,recording_id,start_s,end_s,correct\nnets,c ,0,1,true\n")
    assert (db.import_files(sheet).judgments, column(db.sql("FROM judgments"))) == (1, ["c "])


def test_values_that_python_or_csv_would_trip_on(run, demo_file):
    query = "SELECT 'a' || chr(13) || '=1' AS text, 'infinity'::DATE AS day"
    status, printed, _ = run("sql", demo_file, query, "--format", "csv")
    assert (status, list(csv.reader(io.StringIO(printed, "")))[1]) == (0, ["a\r=1", "infinity"])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "start,end,speaker,text\n0,1,Rene\u0301e,nets\n"),
        ("a.ctm", "a 1 0 1 nets 1 lex Rene\u0301e\n"),
        ("a.rttm", "SPEAKER a 1 0 1 <NA> <NA> Rene\u0301e <NA> <NA>\n"),
    ],
)
def test_an_accent_that_is_saved_apart_makes_no_second_speaker(db, tmp_path, name, content):
    db.add(save(tmp_path / "a.wav", speech("sea/nets")), model="none")
    (path := tmp_path / name).write_text(content, encoding="utf-8")
    db.import_files(path)
    assert column(db.sql("SELECT DISTINCT speaker FROM turns"), "speaker") == ["Ren\u00e9e"]
