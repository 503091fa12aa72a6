"""Every format gives the same words; and transcripts as careless tools and people write them."""

import random

import pytest
from conftest import CORPUS, column, rows, save, sentences, speech, write_ctm
from formats.samples import FILES

import stddb
from stddb.formats.annotations import Cue, Tier
from stddb.formats.text import read_text
from stddb.formats.tiers import cues_of_tiers

WORDS = "SELECT word FROM words ORDER BY speaker, start_s"


def subtitles(folder, *cues, name="tape"):
    blocks = (f"00:00:{start:06.3f} --> 00:00:{end:06.3f}\n{text}\n" for start, end, text in cues)
    (path := folder / f"{name}.vtt").write_text("\n".join(["WEBVTT\n", *blocks]), encoding="utf-8")
    return path


def text_of(db):
    return " ".join(column(db.sql(WORDS), "word"))


@pytest.mark.parametrize("name", FILES)
def test_every_format(db, tmp_path, name):
    (path := tmp_path / name.split("/")[-1]).write_text(FILES[name], encoding="utf-8")
    assert db.import_files(path, recording="tape" if "zoom" in name else None).failures == []
    speaker = "Ann" if "Ann" in FILES[name] else None
    said = db.sql("SELECT recording_id, word, start_s, end_s, speaker FROM words ORDER BY start_s")
    assert said.fetchall() == [("tape", "café", 1, 2, speaker), ("tape", "noir", 2, 3, speaker)]


@pytest.mark.parametrize("seed", range(8))
def test_whatever_imports_every_word_and_phrase_of_it_is_found(db, tmp_path, seed):
    chance = random.Random(seed)
    pool = sorted(
        {word for text in sentences().values() for word in text.lower().split() if word.isalpha()}
    )
    chance.shuffle(pool)
    cues = [
        (start := chance.choice([0, 1, 2, chance.uniform(0, 9)]),
         start + chance.choice([0, 0.1, 2, 6]),
         " ".join(pool.pop() for _ in range(chance.randint(1, 4))))
        for _ in range(8)
    ]  # fmt: skip
    assert db.import_files(subtitles(tmp_path, *cues)).failures == []
    for term in (own for *_, text in cues for own in (text, *text.split())):
        assert column(db.search(term, method="words"), "score") == [pytest.approx(1, abs=0.01)], (
            cues
        )
        assert all(hit["start_s"] <= hit["end_s"] for hit in rows(db.search(term)))


def test_overlapping_words_that_are_stored_already_keep_their_phrases(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "a.ctm", tape="we sailed out of the harbour"))
    values = ", ".join(
        f"({0.1 + 0.5 * n}, '{word}')" for n, word in enumerate("and reached the island".split())
    )
    db.sql(
        "INSERT INTO words SELECT 'tape', 1, s, s + 0.5, w, NULL, 'import', NULL "
        f"FROM (VALUES {values}) t(s, w)"
    )
    db.reindex()
    assert (
        column(db.search(["reached the island", "sailed out of"], method="words")) == ["tape"] * 2
    )


@pytest.mark.parametrize(
    ("written", "term"),
    [
        ("the F.B.I. came", "FBI"),
        ("the FBI came", "F.B.I."),
        ("an e-mail came", "an email came"),
        ("it cost $3 million then", "three million dollars"),
        ("it cost three million dollars", "$3 million"),
        ("it cost $4.50", "four fifty"),
        ("met Dr. O'Neill there", "Doctor O'Neill"),
        ("in World War II", "World War Two"),
        ("in São Paulo", "Sao Paulo"),
        ("met Zoe", "Zoë"),
        ("我们明天去北京开会。", "北京"),
        ("ผมไปกรุงเทพพรุ่งนี้", "กรุงเทพ"),
        ("في مَدِيـــنَة كبيرة", "مدينة"),
        ("שָׁלוֹם עולם", "שלום"),
        ("İSTANBUL yolu", "istanbul"),
    ],
)
def test_other_ways_of_writing_are_found(db, tmp_path, written, term):
    db.import_files(subtitles(tmp_path, (1, 4, written)))
    assert column(db.search(term, method="words"), "score")[0] > 0.75
    assert column(db.search(term), "decision")[0]


def test_an_exact_spelling_outranks_a_folded_one(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "a.ctm", a="con mà kia", b="con ma kia", c="con má kia"))
    for method in ("words", "auto"):
        for term, name in {"mà": "a", "ma": "b", "má": "c"}.items():
            first, second = rows(db.search(term, method=method, top_k=2))
            assert (first["recording_id"], first["score"] > second["score"]) == (name, True)


def test_labels_and_notes_are_no_speech_but_what_looks_like_them_is(db, tmp_path):
    cues = [
        (0, 2, "(speaker 0) Remember: never (I think) go"),
        (2, 3, "Moreover: it was 10:30"),
        (3, 4, ">> NARRATOR: [door slams] yes //S02: Really?//"),
        (4, 5, "- and"),
        (5, 6, "then"),
    ]
    db.import_files(subtitles(tmp_path, *cues))
    speakers = "SELECT speaker, string_agg(word, ' ' ORDER BY start_s) FROM words GROUP BY 1"
    assert dict(db.sql(speakers).fetchall()) == {
        "speaker 0": "Remember: never I think go Moreover: it was 10:30",
        "NARRATOR": "yes",
        "S02": "Really?",
        None: "and then",
    }


def test_brackets_hold_speech_where_two_speak_at_once(db, tmp_path):
    cues = (0, 2, "<v Ann>to [New York] [laughs]"), (1, 2, "<v Bo>[oh really]")
    db.import_files(subtitles(tmp_path, *cues))
    assert text_of(db) == "to New York oh really"


@pytest.mark.parametrize(
    ("tiers", "chosen"),
    [
        (["Mrs Stone", "Antonella", "tones", "phones"], ["Mrs Stone", "Antonella"]),
        (["ref@A", "tx@A<ref@A", "ft@A<ref@A", "mb@A<tx@A"], ["tx@A"]),
        (["Ann", "text<Ann", "Tone - words", "Tone - phones"], ["Tone - words"]),
    ],
)
def test_the_tiers_that_hold_speech_are_read_and_the_others_named(tiers, chosen, caplog):
    caplog.set_level("INFO")
    pairs = [name.partition("<")[::2] for name in tiers]
    given = [Tier(name, [Cue(0, 1, name)], not parent, parent) for name, parent in pairs]
    assert [cue.text for cue in cues_of_tiers("x", given, ()).cues] == chosen
    assert repr(pairs[-1][0]) in caplog.text.partition("leaving out")[2]


def test_times_beyond_the_recording_are_refused_or_moved(db, tmp_path, caplog):
    db.add(save(tmp_path / "tape.wav", speech("sea/nets")), model="none")
    late = subtitles(tmp_path, (50, 51, "late words"))
    assert "--offset-s" in db.import_files(late).failures[0]
    db.import_files(late, offset_s=-49.5)
    assert db.sql("SELECT min(start_s), max(end_s) FROM words").fetchall() == [(0.5, 1.5)]
    db.import_files(subtitles(tmp_path, (0, 1, "first"), (1, 2, "last"), (50, 51, "late")))
    assert (text_of(db), "past the end" in caplog.text) == ("first last", True)


def test_one_bad_cue_or_byte_costs_only_itself(db, tmp_path, caplog):
    cues = (
        "-00:00:01,000 --> 00:00:01,000\nZoë\n",
        "00:00:02,000 --> soon\nlost\n",
        "00:00:03,000 --> 00:00:00,000\nend",
    )
    (path := tmp_path / "a.srt").write_bytes("\n".join(cues).encode() + b"\x98\n")
    assert db.import_files(path).failures == []
    assert text_of(db) == "Zoë end"
    assert "line 4: expected times" in caplog.text
    assert "line 8: left out 1 byte" in caplog.text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Včera přijel pan Dvořák a řekl, že ještě neví, kdy půjde zpět do města", "cp1250"),
        ("Zażółć gęślą jaźń", "cp1250"),
        ("Søren met José in Köln", "cp1252"),
        ("Вчера вечером мы приехали в Москву на поезде", "cp1251"),
        ("Χθες το βράδυ φτάσαμε στην Αθήνα με το τρένο", "cp1253"),
        ("昨日の夜、私たちは電車で東京に着きました。", "cp932"),
    ],
)
def test_code_pages_are_detected_and_named(tmp_path, text, encoding, caplog):
    caplog.set_level("INFO")
    (path := tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert (read_text(path), encoding[2:] in caplog.text) == (text, True)


@pytest.mark.parametrize(("text", "encoding"), [("Dvořák", "cp1250"), ("Dağın başında", "cp1254")])
def test_where_code_pages_tie_the_option_is_named(tmp_path, text, encoding, caplog):
    (path := tmp_path / "a.txt").write_bytes(text.encode(encoding))
    read_text(path)
    assert "--encoding" in caplog.text


def test_an_encoding_can_be_given(db, tmp_path):
    (path := tmp_path / "a.ctm").write_bytes("a 1 0 1 Łódź".encode("iso8859-2"))
    db.import_files(path, encoding="latin2")
    assert text_of(db) == "Łódź"
    with pytest.raises(stddb.StddbError, match="unknown encoding 'hex'"):
        db.import_files(path, encoding="hex")


def test_of_two_files_that_say_the_same_the_better_is_kept(db, tmp_path, caplog):
    caplog.set_level("INFO")
    db.add(save(tmp_path / "tape.wav", speech("sea/nets")), model="none")
    subtitles(tmp_path, (1, 3, "café noir"), name="tape.transcript")
    subtitles(tmp_path, (1, 3, "<v Bo>quite different"))
    (tmp_path / "tape.wav.words.json").write_text(FILES["amazon/tape.json"], encoding="utf-8")
    assert db.import_files(tmp_path).indexed == ["tape"]
    assert (text_of(db), column(db.sql("FROM words WHERE word = 'noir'"), "confidence")) == (
        "café noir quite different",
        [0.9],
    )
    assert "tape.transcript.vtt: left out" in caplog.text


def test_dates_in_words_and_spaced_numbers_are_typed_but_an_old_column_keeps_its_type(db, tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text('file,a,b,c,old\nexample,2024/05/21,21st May 2024,"1 250,75",2024/05/21\n')
    db.sql("ALTER TABLE recordings ADD COLUMN old VARCHAR")
    db.add(CORPUS / "example.flac", metadata=sheet, model="none")
    typed = "SELECT a = DATE '2024-05-21', a = b, c + 1, old FROM recordings"
    assert db.sql(typed).fetchall() == [(True, True, 1251.75, "2024/05/21")]


def test_prose_with_numbers_is_not_taken_for_ctm(db, tmp_path):
    (path := tmp_path / "a.txt").write_text("We sold 20 30 cows in a year, and kept the others.")
    assert "it has no times" in db.import_files(path).failures[0]
