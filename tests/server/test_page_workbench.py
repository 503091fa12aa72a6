"""Correcting and quoting in the page by real keys, while answers come late and tabs reload."""

import shutil

import docx
import pytest
from conftest import column
from playwright.sync_api import expect
from server.browsing import (
    answered,
    browser,
    example,
    hold,
    middle_of,
    needs_chromium,
    page,
    search,
    wait_for,
)
from server.serving import serving

import stddb
from stddb.models.text_encoder import converted_folder

pytestmark = needs_chromium
STORM = "When the storm came, the boats turned back toward the"


@pytest.fixture(scope="module")
def running(transcribed_file, tmp_path_factory):
    with serving(shutil.copy(transcribed_file, tmp_path_factory.mktemp("workbench"))) as server:
        yield server


@pytest.fixture
def server(running, page):
    """With the interview open. Whatever a test changes there is undone after it."""
    page.on("dialog", lambda question: question.accept())
    page.goto(f"{running.address}&open=interview&open_s=0")
    expect(page.locator("#transcript")).to_contain_text(STORM)
    yield running
    while running.ask("/page/undo", {"recording_id": "interview", "is_redo": False})[0] == 200:
        pass


def asked(server, query):
    return [tuple(row.values()) for row in server.ask("/api/sql", {"query": query})[1]]


def sentences(server, columns="text"):
    return asked(server, f"SELECT {columns} FROM sentences WHERE recording_id = 'interview'")


def corrections(server):
    return [text for (text,) in asked(server, "SELECT text FROM corrections ORDER BY start_s")]


def type_over(page, word, text):
    page.mouse.dblclick(*middle_of(page, word))
    page.keyboard.type(text)


def selection(page):
    return page.evaluate("`${getSelection()}`")


def test_typing_is_saved_as_it_goes_and_undo_shows_what_it_changes(page, server):
    before = sentences(server, "start_s, end_s, speaker")
    type_over(page, "boats", "small ships")
    expect(page.locator("#saving")).to_have_text("Saved")
    assert corrections(server) == ["small ships"]
    assert sentences(server)[1][0].startswith(STORM.replace("boats", "small ships"))
    assert sentences(server, "start_s, end_s, speaker") == before
    page.keyboard.press("Control+z")
    expect(page.locator("#editing-note")).to_have_text(
        "Undid typing: “small ships” is now “boats”."
    )
    assert (selection(page), corrections(server)) == ("boats", [])
    page.keyboard.press("Control+y")
    expect(page.locator("#transcript")).to_contain_text("the small ships turned")


def test_no_key_late_answer_or_reload_loses_typing(page, server):
    held = hold(page, "/page/typing")
    type_over(page, "boats", "sh")
    wait_for(page, lambda: held)
    for key in ("Escape", "F1", "F4", "i", "Escape", "ArrowLeft", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator("#saving")).to_have_text("Saving…")
    expect(page.locator("#speed")).to_have_value("1.25")
    with page.expect_response("**/page/typing*"):
        held.pop().continue_()
    page.keyboard.type("ps")
    expect(page.locator("#transcript")).to_contain_text("the ships turned")
    page.unroute_all(behavior="ignoreErrors")
    page.reload()
    expect(page.locator("#transcript")).to_contain_text("the ships turned")
    assert corrections(server) == ["ships"]


def test_a_drag_keeps_its_words_while_the_text_is_refreshed(page, server):
    held = hold(page, "/page/paragraphs")
    page.get_by_label("Name of Speaker 1").fill("Keeper")
    page.keyboard.press("Enter")
    wait_for(page, lambda: held)
    page.mouse.move(*middle_of(page, "storm"))
    page.mouse.down()
    page.mouse.move(*middle_of(page, "came"), steps=3)
    with page.expect_response("**/page/paragraphs*"):
        held.pop().continue_()
    page.mouse.move(*middle_of(page, "boats"), steps=3)
    page.mouse.up()
    expect(page.locator("#transcript p").first).to_have_attribute("data-speaker", "Keeper")
    page.click("#redact")
    expect(page.locator("#question-items")).to_have_text("storm came, the boats")


def test_the_next_doubtful_word_has_alternatives(page, server):
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    expect(page.locator("#alternatives button").first).to_be_visible()
    doubtful, other = selection(page), page.locator("#alternatives button").first.text_content()
    assert (doubtful[:3], other != doubtful) == ("Mar", True)  # of Marrowick
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#saving")).to_have_text("Saved")
    assert corrections(server) == [other]
    assert other[0].isupper()


def test_a_paragraph_is_split_and_given_to_someone_else(page, server):
    count = page.locator("#transcript p").count()
    type_over(page, "turned", "")
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Enter")
    expect(page.locator("#transcript p")).to_have_count(count + 1)
    page.wait_for_function("() => getSelection().anchorNode.data?.startsWith('turned')")
    page.keyboard.press("F7")
    expect(page.locator("#answer")).to_be_focused()
    page.keyboard.type("Visitor\n")
    expect(page.locator("[data-speaker=Visitor]")).to_contain_text("turned back toward")
    visitors = [text for who, text in sentences(server, "speaker, text") if who == "Visitor"]
    assert ([text[:11] for text in visitors], corrections(server)) == (["turned back"], [])


def test_only_a_persons_act_makes_a_sentence_checked(page, server):
    def citation():
        page.evaluate("navigator.clipboard.writeText('')")
        page.click("#cite-selection")
        wait_for(page, lambda: page.evaluate("navigator.clipboard.readText()"))
        return page.evaluate("navigator.clipboard.readText()")

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    type_over(page, "came", "")
    page.keyboard.press("ArrowRight")
    page.keyboard.type("?")
    assert citation().endswith("Machine transcript, not checked by ear.")
    page.keyboard.press("Backspace")
    page.keyboard.press("Control+Enter")
    expect(page.locator("#editing-note")).to_contain_text(f"Checked by ear: “{STORM}")
    assert (STORM in citation(), "Machine" in citation()) == (True, False)


def test_quotations_are_kept_by_tag_and_follow_corrections(page, server):
    page.get_by_role("button", name="Close").click()
    search(page, "boats")
    page.keyboard.type(" q")
    expect(page.locator("#quotation-text")).to_contain_text(STORM)
    page.keyboard.type("sea, weather")
    page.keyboard.press("Tab")
    page.keyboard.type("A note")
    page.click("#quotation-yes")
    page.get_by_role("link", name="Quotations").click()
    expect(page.locator("#kept-quotations h2")).to_have_text(
        ["sea 1 quotation", "weather 1 quotation"]
    )
    page.get_by_role("button", name="Open recording").first.click()
    type_over(page, "boats", "ships")
    page.get_by_role("button", name="Close").click()
    expect(page.locator(".quotation").first).to_contain_text("the ships turned")
    with page.expect_download() as download:
        page.select_option("#export-quotations", "docx")
    with download.value.path().open("rb") as file:
        text = "\n".join(own.text for own in docx.Document(file).paragraphs)
    assert (text.count("the ships turned"), text.count("A note")) == (2, 2)


def test_a_phone_shows_the_hit_when_its_recording_opens(page, running):
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(running.address)
    search(page, "October")
    page.locator("article", has_text="interview at").get_by_text("Open recording").first.click()
    expect(page.locator("#transcript")).to_be_visible()
    frame = page.locator("#transcript").bounding_box()
    bottom = min(640, frame["y"] + frame["height"])
    wait_for(page, lambda: frame["y"] < middle_of(page, "October")[1] < bottom)


@pytest.mark.slow
def test_a_topic_and_more_like_it(page, running):
    converted_folder()  # or the page would ask first
    page.goto(running.address)
    search(page, "raising livestock")
    page.click("#as-topic")
    expect(page.locator(".passage").first).to_contain_text("hundred sheep")
    assert answered(page, page.get_by_text("More like this").first.click)[0] == "second"


@pytest.mark.slow
def test_a_saved_search_is_shown_before_it_is_redacted(page, transcribed_copy):
    with stddb.connect(transcribed_copy) as db:
        db.search("lighthouse", save="closed")
    with serving(transcribed_copy) as server:
        page.goto(f"{server.address}&run=closed")
        page.click("#redact-run")
        expect(page.locator("#question-items li")).to_have_count(3)
        assert asked(server, "FROM redactions") == []
        answered(page, page.locator("#question-yes").click)
    with stddb.connect(transcribed_copy) as db:
        assert "lighthouse" not in " ".join(column(db.sql("FROM sentences"), "text"))
