"""What is in a corpus, against the sentences that the demo's voices were given."""

import re
import zipfile
from collections import Counter

import docx
import numpy as np
import pytest
from conftest import RATE, column, rows, save, saying, speech, write_ctm
from playwright.sync_api import expect
from server.browsing import answered, browser, example, needs_chromium, page
from server.serving import serving

import stddb
from stddb.contents import repeats, seeds
from stddb.models.text_encoder import converted_folder

MARKUP = "<b>&"
FILLER = "we went out and it was a long time before they came back so we had to wait"


@pytest.mark.parametrize("seed", range(5))
def test_strings_against_a_plain_enumeration(seed):
    chance = np.random.default_rng(seed)
    phones, edges = chance.integers(1, 5, 150).astype(np.uint8), chance.random(150) ** 3
    ends_ms = np.cumsum(lengths_ms := chance.integers(30, 200, 150))
    starts_ms, expected = ends_ms - lengths_ms, {}
    for first in range(150):
        for end in range(first + 4, min(first + 16, 150) + 1):
            inner, closing = edges[first] * np.prod(1 - edges[first + 1 : end]), [*edges, 1][end]
            if (
                min(edges[first], closing) > 0.3
                and inner >= 0.02
                and 330 <= ends_ms[end - 1] - starts_ms[first] <= 1500
                and len({*phones[first:end]}) > 2
            ):
                expected[first, end - first] = inner * closing
    hashes, firsts, lengths, weights = seeds._strings(phones, starts_ms, ends_ms, edges)
    places = list(zip(firsts, lengths, strict=True))
    assert dict(zip(places, weights, strict=True)) == pytest.approx(expected)
    texts = [phones[first : first + length].tobytes() for first, length in places]
    assert len({*texts}) == len({*hashes}) == len({*zip(texts, hashes, strict=True)}) > 3


def test_the_repeated_words_are_found_once_each(base, base_file, run):
    found = rows(base.repeats())
    for word in ("harvest", "lighthouse"):
        places = [row for row in found if row["spelling"].endswith(word)]
        assert len({row["term_id"] for row in places}) == 1
        assert {row["recording_id"] for row in places} <= saying(word)
        assert len(places) >= 3
    assert rows(base.sql("FROM repeats()")) == found
    assert rows(base.sql("FROM repeats(top_k := 1)")) == [r for r in found if r["term_id"] == 1]
    at_sea = "among := (SELECT list(recording_id) FROM recordings WHERE topic = 'sea')"
    assert {name[:3] for name in column(base.sql(f"FROM repeats({at_sea})"))} == {"sea"}
    assert "lighthouse" in run("discover", base_file)[1]
    assert "lighthouse" in column(base.sql("FROM key_terms(among := 'sea/keeper')"), "term")


def test_nothing_repeated_and_what_is_refused(db, tmp_path, caplog):
    with pytest.raises(stddb.StddbError, match="needs sound"):
        db.repeats()
    ringing = np.sin(np.arange(12 * RATE) * 0.4) * (np.arange(12 * RATE) // RATE % 2) / 2
    db.add([save(tmp_path / "a.wav", speech("sea/nets")), save(tmp_path / "b.wav", ringing)])
    assert (rows(db.repeats()), "nothing is repeated" in caplog.text) == ([], True)
    with pytest.raises(stddb.StddbError, match="top_k must be"):
        db.key_terms(0)


@pytest.mark.slow
def test_it_is_kept_until_the_corpus_changes(base_copy, monkeypatch):
    monkeypatch.setattr("stddb.engine.discovering._LEAST_KEPT_S", 0)
    with stddb.connect(base_copy, read_only=True) as db:
        found = rows(db.repeats())
    place = next(row for row in found if row["spelling"] == "lighthouse")
    with stddb.connect(base_copy) as db:
        with monkeypatch.context() as lazy:
            lazy.setattr(repeats, "find_repeats", None)
            assert rows(db.repeats()) == found
        db.redact(place["recording_id"], place["start_s"], place["end_s"])
        assert list(base_copy.parent.glob("*.cache/discovered/*")) == []
        assert [*place.values()][3:6] not in [[*row.values()][3:6] for row in rows(db.repeats())]


def test_key_terms_and_the_finding_aid(db, tmp_path):
    said = {
        "mill": f"{FILLER} at the cotton mill. Then Ada Whitlock said "
        f"the cotton mill and war {FILLER}",
        "farm": f"{FILLER} the barley and war and more barley near Zennor, {FILLER} war",
    }
    db.import_files(write_ctm(tmp_path / "a.ctm", **said))
    db.sql(f"ALTER TABLE recordings ADD COLUMN note VARCHAR DEFAULT '{MARKUP}'")
    found = {(r["recording_id"], r["term"]): r for r in rows(db.key_terms(2))}
    assert {key: (row["count"], row["is_name"]) for key, row in found.items()} == {
        ("mill", "cotton mill"): (2, False),
        ("mill", "Ada Whitlock"): (1, True),
        ("farm", "barley"): (2, False),
        ("farm", "Zennor"): (1, True),
    }
    assert found["farm", "barley"]["first_s"] == pytest.approx(0.4 * (len(FILLER.split()) + 1))
    assert rows(db.sql("FROM key_terms(top_k := 2)")) == list(found.values())

    db.redact("farm", time_s := found["farm", "Zennor"]["first_s"], time_s + 0.4)
    for name in ("aid.html", "aid.docx"):
        db.export_finding_aid(tmp_path / name)
    text = "\n".join(p.text for p in docx.Document(tmp_path / "aid.docx").paragraphs)
    assert text.endswith("Index of names\nAda Whitlock: mill at 0:00:09")
    assert (f"note: {MARKUP}" in text, "Closed: 0:00:10" in text, "Zennor" in text) == (
        True,
        True,
        False,
    )
    assert "note: &lt;b&gt;&amp;" in (tmp_path / "aid.html").read_text(encoding="utf-8")
    with pytest.raises(stddb.StddbError, match="it exists"):
        db.export_finding_aid(tmp_path / "aid.html")


def test_the_index_spells_listed_names_and_leaves_out_wrong_places(transcribed_copy, run, tmp_path):
    def entry(source, *flags):
        aid = tmp_path / "aid.docx"
        assert run("discover", source, "--finding-aid", aid, "--overwrite", *flags)[0] == 0
        (line,) = (p.text for p in docx.Document(aid).paragraphs if p.text.startswith("Marrowick:"))
        return re.findall(r"(\S+) at ", line)

    (names := tmp_path / "names.txt").write_text("Marrowick\n")
    assert entry(transcribed_copy, "--names", names) == ["interview", "monologue", "second"]
    with stddb.connect(transcribed_copy) as db:
        db.sql("""
            INSERT INTO terms VALUES ('Marrowick');
            INSERT INTO judgments BY NAME
            SELECT query, recording_id, channel, start_s, end_s, false AS correct
            FROM search('Marrowick', min_score := 0.5) WHERE recording_id = 'second'
        """)
    assert entry(transcribed_copy) == ["interview", "monologue"]
    assert entry(tmp_path) == ["tapes:interview", "tapes:monologue"]


@needs_chromium
@pytest.mark.slow
def test_naming_a_term_in_the_page(page, base_copy):
    converted_folder()  # or the page would ask first
    with serving(base_copy) as server:
        page.goto(server.address)
        page.get_by_label("Play lighthouse").click()
        found = answered(page, page.get_by_label("places of lighthouse").click)
        page.keyboard.type(" w")
        page.click("#spelling")
        named = answered(page, lambda: page.keyboard.type("qxolu\n"))
        assert (set(found[1:]) <= set(named[: len(found)]), named[0] != found[0]) == (True, True)

        page.keyboard.type(" o")
        page.get_by_text("Key terms").click()
        expect(page.locator("#key-terms i").first).to_be_visible()
        page.keyboard.press("Escape")
        page.get_by_role("link", name="Search").click()
        expect(page.get_by_label("places of qxolu")).to_have_text(str(len(found) - 1))
        with page.expect_download() as download:
            page.select_option("#describe", "words")
        with zipfile.ZipFile(download.value.path()) as words:
            assert words.read("lexicon.txt").startswith(b"qxolu\tL AY T")
            assert Counter(name[-3:] for name in words.namelist())["wav"] == len(found) - 1
        with page.expect_download() as download:
            page.select_option("#describe", "html")
        assert "<h2 dir=auto>sea/keeper" in download.value.path().read_text(encoding="utf-8")
