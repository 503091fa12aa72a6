"""The search page, in a real headless Chromium whose microphone plays a file."""

import re

import pytest
from conftest import WHISPER, all_say, save, saying, speech
from playwright.sync_api import expect
from server.browsing import (
    HARVEST,
    MARKUP,
    answered,
    browser,
    example,
    needs_chromium,
    page,
    search,
)
from server.serving import serving
from speakers.interviews import write_tapes

import stddb

pytestmark = needs_chromium


def test_from_nothing_to_hearing_a_hit_and_finding_moved_audio(page, tmp_path):
    save(tmp_path / "tapes" / "one.wav", speech(HARVEST))
    (tmp_path / "tapes" / "broken.wav").write_text("no sound")
    (tmp_path / "facts.csv").write_text(f"recording_id,speaker\none,{MARKUP}\n")
    with serving(tmp_path / "new.stddb") as server:
        page.goto(server.address)
        page.fill("#add-audio", str(tmp_path))
        page.get_by_label("Browse for recordings").click()
        page.get_by_role("button", name="tapes/").click()
        page.get_by_role("button", name="Choose this folder (2 sound files)").click()
        page.fill("#add-metadata", str(tmp_path / "facts.csv"))
        page.uncheck("#add-words")
        page.click("#add-start")
        expect(page.locator("#add-status")).to_contain_text(
            "Indexed 1 recording. Described 1 recording. 1 failed"
        )
        expect(page.locator("#add-messages .failed")).to_contain_text("broken.wav")
        page.click("#add-done")
        assert search(page, "harvest")[0] == "one"
        expect(page.locator("article .facts").first).to_have_text(f"speaker: {MARKUP}")
        page.keyboard.press("Space")
        page.wait_for_function("() => document.querySelector('.cursor').width.baseVal.value > 9")
        assert "token" not in page.url

        assert "broken.wav" in str(server.ask("/page/collection"))
        (tmp_path / "tapes").rename(tmp_path / "shelf")
        page.reload()
        expect(page.locator(".silent").first).to_have_text("The audio has moved")
        page.click("#relocate")
        expect(page.locator("#attention")).to_contain_text("The audio of 1 recording has moved")
        expect(page.locator("#attention")).not_to_contain_text("broken.wav")  # it has gone too
        save(tmp_path / "stranger.wav", speech("sea/keeper"))
        assert server.ask("/page/relocate", {"folder": str(tmp_path)}) == (200, 1)
        assert server.ask("/api/info")[1]["recordings"] == 1
        page.go_back()
        expect(page.locator("article path").first).to_have_attribute("d", re.compile("M"))


def test_with_no_argument_a_collection_is_made_and_then_reopened(page, tmp_path, monkeypatch):
    for variable in ("XDG_DOCUMENTS_DIR", "XDG_STATE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    with serving(None) as server:
        page.goto(server.address)
        expect(page.locator("#new-name")).to_be_focused()
        assert server.ask("/api/info")[1]["code"] == "no_collection"
        assert (
            "no collection there"
            in server.ask("/page/collections/open", {"path": str(tmp_path)})[1]["detail"]
        )
        page.fill("#new-folder", str(tmp_path / "shelf"))
        page.fill("#new-name", "Mill workers")
        page.keyboard.press("Enter")
        expect(page.locator("#add")).to_be_visible()
        other = {"folder": str(tmp_path), "name": "other"}
        assert "open already" in server.ask("/page/collections/new", other)[1]["detail"]
    with serving(None) as server:
        page.goto(server.address)
        page.get_by_role("button", name="Mill workers").click()
        expect(page.locator("#name")).to_have_text("Mill workers.stddb")
    assert [path.parent.name for path in tmp_path.rglob("*.stddb")] == ["shelf"]


@pytest.mark.slow
def test_each_kind_of_query(page, demo_copy, example):
    def is_harvest(found):
        return all_say("harvest", found[:2], 2)

    with serving(demo_copy) as server:
        page.goto(server.address)
        assert is_harvest(search(page, "harvest"))
        expect(page.locator("#phones")).to_have_value("HH AA R V AH S T")
        page.fill("#phones", "h ɑ ɹ v ɪ s t")
        assert is_harvest(answered(page, lambda: page.press("#phones", "Enter")))
        page.go_back()
        expect(page.locator("#term")).to_have_value("harvest")

        answered(page, lambda: page.select_option("#chart-column", "recording_id"))
        bar = page.locator("#chart button", has_text=HARVEST)
        assert set(answered(page, bar.click)) == {HARVEST}
        answered(page, page.locator("#filters .chip").click)

        page.keyboard.type(" o")
        expect(page.locator("#wave")).to_be_focused()
        for key in ["Shift+ArrowRight"] * 5:
            page.keyboard.press(key)
        assert answered(page, page.locator("#search-selection").click)
        assert "like=" in page.url

        assert is_harvest(answered(page, lambda: page.set_input_files("#sound-file", example)))
        page.locator("#takes .chip").click()
        page.click("#record")
        expect(page.locator("#record")).to_have_text("Stop and search")
        page.wait_for_timeout(2500)
        assert is_harvest(answered(page, page.locator("#record").click))

        page.get_by_role("link", name="SQL").click()
        page.click("#query")
        page.keyboard.press("Control+a")
        page.keyboard.type("FROM search('harvest', top_k := 3)")
        page.keyboard.press("Control+Enter")
        expect(page.locator("#rows tr")).to_have_count(4)
        expect(page.locator("article .play")).to_have_count(3)


@pytest.mark.slow
def test_marks_outlive_the_server(page, demo_copy):
    with serving(demo_copy) as server:
        page.goto(server.address)
        first = search(page, "harvest")[0]
        for key in " rwz":
            page.keyboard.press(key)
        expect(page.locator("article").nth(1)).to_be_focused()
        place = page.locator("article").nth(1).get_attribute("aria-label")
        with page.expect_response("**/page/hits?*"):
            page.click("#improve")
        expect(page.locator("article").nth(1)).to_have_attribute("aria-label", place)
        page.click("#watch")
        expect(page.locator("#watch")).to_have_text("Stop watching")
        page.click("#save")
        page.keyboard.type("kept\n")
        expect(page.locator("#status")).to_contain_text("Saved")
        with page.expect_download() as download:
            page.select_option("#export", "csv")
        assert first in download.value.path().read_text(encoding="utf-8")
    with serving(demo_copy) as server:
        page.goto(f"{server.address}&term=harvest")
        expect(page.locator("article [aria-pressed=true]")).to_have_text(["Right"])
        page.get_by_role("link", name="Saved").click()
        expect(page.locator("#watched a").first).to_have_text("harvest")
        page.get_by_role("link", name="kept").click()
        expect(page.locator("article .place").first).to_contain_text(first)
    with stddb.connect(demo_copy) as db:
        assert db.sql("SELECT recording_id, correct FROM judgments").fetchall() == [(first, True)]


@pytest.mark.slow
def test_whisper_checks_hits_where_they_stand_and_transcribes_meanwhile(page, base_copy):
    def layout():
        cards = page.locator("article").all()[:3]
        return [(card.bounding_box(), card.locator(".place").text_content()) for card in cards]

    with serving(base_copy, "--whisper-model", WHISPER) as server:
        page.goto(server.address)
        search(page, "lighthouse")
        expect(page.locator("article .rough").first).to_be_visible()
        before = layout()
        page.select_option("#whisper", WHISPER)
        if page.locator("#question").is_visible():  # about the download, if there is one
            page.click("#question-yes")
        expect(page.locator("#checking")).to_contain_text("Checked.")
        expect(page.locator("article .checked").first).to_be_visible()
        expect(
            page.locator("article .heard", has_text="The old lighthouse stands")
        ).not_to_have_count(0)
        assert layout() == before

        page.get_by_role("button", name="Open recording").first.click()
        expect(page.locator("#recording-note")).to_contain_text("Whisper wrote these words")
        page.wait_for_function("() => !CSS.highlights.get('guess')?.size")
        page.keyboard.press("Escape")
        page.click("#transcribe")
        page.get_by_role("button", name="Right").first.click()
        expect(page.locator("article .right").first).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#transcribe-status")).to_have_text("Transcribed 18 recordings.")
        page.get_by_role("button", name="Open recording").first.click()
        with page.expect_download() as download:
            page.select_option("#export-transcript", "txt")
        assert "lighthouse" in download.value.path().read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_box_takes_operators_and_adding_tells_of_watched_terms(page, demo_copy, tmp_path):
    save(tmp_path / "new" / "again.wav", speech("sea/keeper"))
    with serving(demo_copy) as server:
        page.goto(server.address)
        page.click("#term")
        page.keyboard.type("lighthouse AND (\n")
        expect(page.locator("#problem")).to_contain_text("a term is missing, at character 17")
        assert search(page, "grandmother NEAR/3 lighthouse")[0] == "sea/lamp"
        expect(page.locator("#watch")).to_be_hidden()
        search(page, "lighthouse")
        page.click("#watch")
        expect(page.locator("#watch")).to_have_text("Stop watching")
        page.get_by_role("link", name="Add").click()
        page.fill("#add-audio", str(tmp_path / "new"))
        page.uncheck("#add-words")
        page.click("#add-start")
        expect(page.locator("#add-status")).to_contain_text("likely hits there: “lighthouse” (1)")


@pytest.mark.slow
def test_naming_speakers_and_searching_by_them(page, tmp_path):
    with stddb.connect(path := tmp_path / "tapes.stddb") as db:
        db.add(write_tapes(tmp_path / "tapes"), model="base")
    with serving(path) as server:
        page.goto(f"{server.address}&filter=recording_id%3Dinterview")
        page.get_by_role("button", name="Open it").click()
        page.get_by_label("Name of Speaker 1").click()
        page.keyboard.press("Control+a")
        page.keyboard.type(f"{MARKUP}\n")
        expect(page.locator("#transcript p").first).to_have_attribute("data-speaker", MARKUP)
        box = page.locator("#wave").bounding_box()
        page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.99 * box["width"], box["y"] + 20)
        page.mouse.up()
        page.click("#change-speaker")
        expect(page.locator("#answer")).to_be_focused()
        page.keyboard.type("Visitor\n")
        expect(page.get_by_label("Name of Visitor")).to_be_visible()
        page.keyboard.press("Escape")

        search(page, "lighthouse")
        answered(page, lambda: page.select_option("#chart-column", "said_by"))
        answered(page, page.locator("#chart button", has_text=MARKUP).click)
        assert set(page.locator("article .speaker").all_text_contents()) == {MARKUP}
        page.goto(f"{server.address}&filter=recording_id%3Dsecond")
        page.get_by_role("button", name="Open it").click()
        page.get_by_role("button", name=f"Is this {MARKUP}?").click()
        expect(page.locator("#speakers input").nth(1)).to_have_value(MARKUP)
