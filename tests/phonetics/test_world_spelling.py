"""Words of any language and script, IPA, and the ways that written words are said."""

import pytest

from stddb.errors import StddbError
from stddb.phonetics import normalisation
from stddb.phonetics.languages import checked_language, script_warning, seem_english
from stddb.phonetics.romanisation import romanise
from stddb.phonetics.speller import Speller
from stddb.phonetics.spelling_rules import orthographies, readings


@pytest.mark.parametrize(
    ("language", "word", "phones"),
    [
        ("es", "llegué", "Y EH G EH"),
        ("es", "hijo", "IY HH OW"),
        ("de", "schweiz", "SH V AA Y T S"),
        ("it", "cucina", "K UW CH IY N AA"),
        ("fr", "château", "SH AA T OW"),
        ("pl", "łódź", "W UW JH"),
        ("tr", "çocuk", "CH OW JH UW K"),
        ("ru", "ёлка", "Y OW L K AA"),
        ("id", "cinta", "CH IY N T AA"),
        ("mdw", "láakώngώ", "L AA K OW NG G OW"),
        ("yo", "ọmọ́", "OW M OW"),
        (None, "北京", "B EH Y JH IY NG"),
        (None, "नमस्ते", "N AA M AA S T EH"),
    ],
)
def test_a_hint_puts_that_languages_reading_first(language, word, phones):
    assert " ".join(readings(word, (language,) if language else ())[0].phones) == phones


def test_with_no_hint_rival_readings_are_all_tried():
    firsts = {guess.phones[0] for guess in readings("jamal")}
    assert {"Y", "JH", "HH"} <= firsts


def test_every_rule_compiles_and_every_letter_of_a_language_is_read():
    for code, orthography in orthographies().items():
        vowel = "а" if orthography.script == "CYRILLIC" else "a"
        for letter in orthography.alphabet:
            assert orthography.read(f"{vowel}{letter}{vowel}"), (code, letter)


@pytest.mark.parametrize(
    ("word", "latin"),
    {
        "москва": "moskva",
        "ayllu": "aylu",
        "nguyễn": "nguyen",
        "भारत": "bharat",
        "kώngέ": "konge",
    }.items(),
)
def test_romanisation(word, latin):
    assert romanise(word) == latin


@pytest.mark.parametrize(
    ("written", "phones"),
    {"k ae1 t": "K AE T", "/ˈhɑːɹvɪst/": "HH AA R V IH S T", "t͡ʃ aɪ ɲ á˥": "CH AY N Y AA"}.items(),
)
def test_phones_may_be_arpabet_or_ipa(written, phones):
    assert " ".join(Speller().parse(written)) == phones


def test_languages_go_by_any_of_their_names():
    assert {checked_language(name) for name in ("ES", "spa", "es_MX", "spanish")} == {"es"}
    assert checked_language("mdw") == "mdw"
    with pytest.raises(StddbError, match=r"nearest are es \(Spanish\)"):
        checked_language("spanihs")


def test_weak_scripts_are_told():
    assert "vowels" in script_warning("بغداد", [])
    assert "Japanese" in script_warning("東京", [])
    assert script_warning("北京", ["zh"]) is script_warning("москва", []) is None


def test_english_is_told_from_its_neighbours():
    english = "we took the ferry to marrowick before the storm came in and then we went".split()
    kichwa = "ñukaka wasiman rinimi kayakama ayllukuna tukuy shamunkichik kunan punchaka".split()
    verdicts = seem_english(english + kichwa * 2)
    assert verdicts[:9].all()
    assert not verdicts[-9:].any()


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("$3 million", "three million dollars"),
        ("£2.5bn", "two point five billion pounds"),
        ("$4.50", "four fifty"),
        ("$0.99", "ninety nine cents"),
        ("12.5%", "twelve point five per cent"),
        ("0.5", "point five"),
        ("2½", "two and a half"),
        ("Dr. Reed", "doctor reed"),
        ("Mill St.", "mill street"),
        ("St. Louis", "saint louis"),
        ("Henry VIII", "henry the eighth"),
        ("War I", "war one"),
        ("F.B.I.", "fbi"),
        ("e-mail", "email"),
        ("İzmir", "izmir"),
        ("去北京", "去 北 京"),
    ],
)
def test_written_forms_are_read_as_people_say_them(written, said):
    assert said.split() in normalisation.readings(written)


def test_the_readings_of_the_first_release_remain():
    assert "three dollars million".split() in normalisation.readings("$3 million")
    assert ["dr"] in normalisation.readings("Dr.")
    assert normalisation.readings("then I left") == [["then", "i", "left"]]
