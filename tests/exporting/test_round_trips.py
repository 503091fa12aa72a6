"""What stddb writes, it reads back unchanged."""

import random
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import RATE, made_once, save, sentences, speech

import stddb
from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Tier
from stddb.formats.transcripts.elan import elan_text, parse_elan
from stddb.formats.transcripts.textgrid import parse_textgrid, textgrid_text

SAID = ["sea/keeper", "sea/storm", "sea/sand", "sea/ferry"]
NAMES = [
    "Narrator",
    "interviewer",
    "Rev. Dr. A. B. Cee the Third",
    "María José de la Cruz",
    "P01",
    "Q: one & <two>",
    "Рассказчик",
    "الراوي",
    "话者 2",
    "O'Neill (daughter)",
    "Notes",
]
TIMED = "srt", "vtt", "elan", "textgrid"
OVERLAP_S = 0.4
AUDIO = "é tape 1.wav"


def starts_s():
    return (
        np.cumsum([0, *(len(speech(name)) / RATE - OVERLAP_S for name in SAID)]).round(2).tolist()
    )


def index_call(path):
    channels = np.zeros((round((starts_s()[-1] + 1) * RATE), 2), np.float32)
    for n, (name, start_s) in enumerate(zip(SAID, starts_s(), strict=False)):
        channels[round(start_s * RATE) :][: len(speech(name)), n % 2] = speech(name)
    with stddb.connect(path) as db:
        db.add(save(path.with_name(AUDIO), channels), speakers="none")


@pytest.fixture
def call(tmp_path_factory, tmp_path):
    made = made_once(tmp_path_factory, "call/call.stddb", index_call)
    with stddb.connect(shutil.copy(made, tmp_path)) as db:
        yield db


def spoken(names):
    times_s = starts_s()
    return [
        Cue(times_s[n], times_s[n + 1] + OVERLAP_S, sentences()[name], who, n % 2 + 1)
        for n, (name, who) in enumerate(zip(SAID, names, strict=True))
    ]


def import_cues(db, folder, cues):
    lines = ["start\tend\ttext\tspeaker\tchannel"]
    lines += [
        "\t".join(str(cell or "") if n else str(cell) for n, cell in enumerate(c)) for c in cues
    ]
    (folder / "first.tsv").write_text("\n".join(lines), encoding="utf-8")
    assert not db.import_files(folder / "first.tsv", recording="é tape 1").failures


def stored(db):
    query = "SELECT channel, speaker, word FROM words WHERE source = 'import'"
    return db.sql(f"{query} ORDER BY channel, start_s").fetchall()


def expected(cues):
    ordered = sorted(cues, key=lambda cue: cue.channel)
    return [(cue.channel, cue.speaker, word) for cue in ordered for word in cue.text.split()]


@pytest.mark.parametrize("seed", range(3))
def test_every_format_gives_back_its_words_speakers_and_channels(call, tmp_path, seed):
    names = (
        random.Random(0).sample(NAMES * 2, 12)[4 * seed :][:4] if seed else NAMES[1:3] + NAMES[5:7]
    )
    cues = spoken(names)
    import_cues(call, tmp_path, cues)
    for kind in (*TIMED, "txt", "docx"):
        call.export_transcripts(tmp_path / kind, format=kind)
    for kind in (*TIMED, "txt", "docx"):
        (file,) = (tmp_path / kind).iterdir()
        assert not call.import_files(file, recording="é tape 1").failures
        assert stored(call) == expected(cues), kind


@pytest.mark.parametrize("kind", [*TIMED, "txt"])
def test_a_machines_text_comes_back_without_its_labels(call, parrot, tmp_path, kind):
    import_cues(call, tmp_path, spoken([None] * 4))
    call.sql("UPDATE words SET source = 'whisper'")
    call.export_transcripts(tmp_path / kind, format=kind)
    (file,) = (tmp_path / kind).iterdir()
    assert "machine" in file.read_text(encoding="utf-8").lower()
    call.import_files(file, recording="é tape 1")
    assert stored(call) == expected(spoken([None] * 4))
    assert call.sql("FROM turns").fetchall() == []


def test_cues_are_in_time_order_and_elan_finds_the_sound(call, tmp_path):
    import_cues(call, tmp_path, spoken(NAMES[:4]))
    call.export_transcripts(tmp_path / "a.srt")
    times = [line for line in (tmp_path / "a.srt").read_text("utf-8").split("\n") if "-->" in line]
    assert len(times) >= 4
    assert times == sorted(times)
    call.export_transcripts(tmp_path / "a.eaf")
    root = ElementTree.parse(tmp_path / "a.eaf").getroot()
    link = root.find("HEADER/MEDIA_DESCRIPTOR")
    assert (tmp_path / link.get("RELATIVE_MEDIA_URL")).is_file()
    assert link.get("MEDIA_URL").endswith(AUDIO)
    assert {tier.get("LINGUISTIC_TYPE_REF") for tier in root.iter("TIER")} == {"speech"}


def test_a_sentence_that_was_corrected_in_its_own_tier_is_read(call, tmp_path):
    import_cues(call, tmp_path, spoken(NAMES[:4]))
    call.export_transcripts(out := tmp_path / "a.TextGrid")
    out.write_text(out.read_text("utf-8").replace("old lighthouse", "old lamp"), "utf-8")
    call.import_files(out, recording="é tape 1")
    words = [word for *_, word in stored(call)]
    assert (words.count("lamp"), words.count("lighthouse"), words.count("stands")) == (1, 1, 1)


def own_tiers():
    """A linguist's: two sentences make one annotation, with a note, and each has a translation."""
    first, _, third, _ = (cue._replace(speaker="Elder", channel=1) for cue in spoken([None] * 4))
    said = [
        first._replace(text=f"{first.text} [coughs]"),
        third._replace(text="Sand. " + third.text),
    ]
    said = [cue._replace(end_s=round(cue.end_s, 3)) for cue in said]
    translated = [cue._replace(text=f"traduction {n}") for n, cue in enumerate(said)]
    return [Tier("tx@Elder", said), Tier("ft@Elder", translated, False, "tx@Elder")]


def annotations(path):
    return [tier[:4] for tier in parse_elan(path, ElementTree.parse(path).getroot())[0]]


def test_a_linguists_tiers_come_back_with_corrections_and_without_what_is_closed(call, tmp_path):
    (own := tmp_path / "é tape 1.eaf").write_text(elan_text(own_tiers(), None, tmp_path), "utf-8")
    call.import_files(own)
    assert len(call.sql("FROM sentences")) == 2
    call.export_transcripts(tmp_path / "same.eaf")
    assert annotations(tmp_path / "same.eaf") == [tier[:4] for tier in own_tiers()]
    (word,) = call.sql("SELECT start_s, end_s FROM words WHERE word = 'stands'").fetchall()
    call.correct("é tape 1", *word, "leans", channel=1)
    call.redact("é tape 1", starts_s()[2] + 1, starts_s()[2] + 1.5)
    call.export_transcripts(tmp_path / "later.eaf")
    text = (tmp_path / "later.eaf").read_text("utf-8")
    assert "lighthouse leans" in text
    assert ("traduction 0" in text, "traduction 1" in text, "stands" in text) == (
        True,
        False,
        False,
    )


@pytest.mark.parametrize("ending", [".eaf", ".TextGrid"])
def test_hits_are_added_to_a_copy_of_ones_own_file(call, tmp_path, ending):
    def read(path):
        return (
            annotations(path) if ending == ".eaf" else parse_textgrid(path, path.read_text("utf-8"))
        )

    tiers = own_tiers()
    text = elan_text(tiers, None, tmp_path) if ending == ".eaf" else textgrid_text(tiers, 20)
    (own := tmp_path / f"é tape 1{ending}").write_text(text, "utf-8")
    (hit,) = call.search("lighthouse", top_k=1, save="r").to_arrow_table().to_pylist()
    call.export(copy := tmp_path / f"copy{ending}", run="r", add_to=own)
    *old, new = read(copy)
    assert old == read(own)
    assert (new[0], [cue.start_s for cue in new[1]]) == ("lighthouse", [hit["start_s"]])
    with pytest.raises(StddbError, match="go into a copy"):
        call.export(own, run="r", add_to=own, overwrite=True)
    with pytest.raises(StddbError, match="none of the recordings"):
        call.export(
            tmp_path / f"b{ending}", run="r", add_to=shutil.copy(own, tmp_path / f"x{ending}")
        )
    assert own.read_text("utf-8") == text
