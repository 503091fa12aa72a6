"""The page when answers come late or out of order, and when people do things in the wrong order."""

import csv
import re
import shutil

import openpyxl
import pytest
from conftest import CORPUS, save, sentences, speech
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

pytestmark = needs_chromium


@pytest.fixture(scope="module")
def running(demo_file, tmp_path_factory):
    path = shutil.copy(demo_file, tmp_path_factory.mktemp("page") / "page.stddb")
    with stddb.connect(path) as db:
        db.sql("""
            UPDATE recordings SET year = CASE WHEN recording_id LIKE 'sea/%' THEN 1960 ELSE 1990 END
        """)
    with serving(path) as server:
        yield server


@pytest.fixture
def server(running, page):
    page.goto(running.address)
    expect(page.locator("#term")).to_be_focused()
    yield running
    for mark in running.ask("/api/sql", {"query": "FROM judgments"})[1]:
        running.ask("/api/judgments", mark | {"correct": None})


def marks(server):
    rows = server.ask("/api/sql", {"query": "FROM judgments"})[1]
    return [(row["query"], row["recording_id"], row["correct"]) for row in rows]


def pressed(page, texts):
    expect(page.locator("article [aria-pressed=true]")).to_have_text(texts)


def test_a_slow_answer_neither_takes_the_keys_nor_overwrites_a_later_one(page, server):
    held = hold(page, "/page/hits.*query=(harvest|barley)")
    page.keyboard.type("harvest\n")
    expect(page.locator("#searching")).to_be_visible()
    page.keyboard.type("rw")
    expect(page.locator("#term")).to_have_value("harvest")
    page.click("#term")
    page.keyboard.type(" ")
    wait_for(page, lambda: held)
    held.pop().continue_()
    expect(page.locator("#searching")).to_be_hidden()
    page.keyboard.type("row")
    expect(page.locator("#term")).to_have_value("harvest row")

    page.fill("#term", "barley")
    page.keyboard.press("Enter")
    wait_for(page, lambda: held)
    with page.expect_event("requestfailed", lambda request: "barley" in request.url):
        search(page, "lighthouse")
    held.pop().continue_()
    expect(page.locator("article .query").first).to_have_text("lighthouse")
    assert (marks(server), page.locator("#problem").text_content()) == ([], "")


def test_back_keeps_the_place_and_undo_keeps_to_its_own_list(page, server):
    found = search(page, "harvest")
    for key in ("ArrowDown", "ArrowDown", "o"):
        page.keyboard.press(key)
    expect(page.locator("#wave")).to_be_focused()
    page.keyboard.press("w")
    page.go_back()
    expect(page.locator("article").nth(1)).to_be_focused()
    page.keyboard.press("w")
    page.locator("article .right").first.click()
    page.keyboard.press("Space")
    pressed(page, ["Right", "Wrong"])

    search(page, "lighthouse")
    page.keyboard.press("z")
    page.go_back()
    pressed(page, ["Right", "Wrong"])
    expect(page.locator("article").first).to_be_focused()
    assert marks(server) == [("harvest", found[1], False), ("harvest", found[0], True)]

    search(page, "Harvest!")
    pressed(page, ["Right"])
    search(page, "harvest*")
    pressed(page, [])
    page.get_by_role("link", name="Saved").click()
    expect(page.locator("#marked")).to_have_text("harvest1 right, 1 wrong")
    answered(page, page.locator("#marked a").click)
    page.locator("article .wrong[aria-pressed=true]").click()
    pressed(page, ["Right"])
    assert marks(server) == [("harvest", found[0], True)]


def test_keys_that_run_ahead_of_a_slow_server_mark_the_hits_that_they_were_meant_for(page, server):
    found, held = search(page, "harvest"), hold(page, "/api/judgments")
    page.keyboard.type(" rwzrwz")
    for _ in range(6):
        wait_for(page, lambda: held)
        with page.expect_response("**/api/judgments*"):
            held.pop().continue_()
    pressed(page, ["Right", "Right"])
    assert marks(server) == [("harvest", found[0], True), ("harvest", found[1], True)]
    expect(page.locator("article").nth(2)).to_be_focused()


def test_marks_that_wait_for_the_server_outlive_a_reload_and_so_does_the_place(page, server):
    found, held = search(page, "harvest"), hold(page, "/api/judgments")
    page.on("dialog", lambda question: question.accept())
    page.keyboard.type(" rrrwk")
    wait_for(page, lambda: held)
    page.unroute_all(behavior="ignoreErrors")
    page.reload()
    pressed(page, ["Right"] * 3 + ["Wrong"])
    expect(page.locator("article").nth(3)).to_be_focused()
    places = page.locator("article .place").all_text_contents()
    assert [place.split()[0] for place in places] == found
    assert sorted(marks(server)) == sorted(("harvest", found[n], n < 3) for n in range(4))


def test_a_word_that_is_typed_over_the_list_marks_nothing(page, server):
    search(page, "harvest")
    for first_keys in ("", " "):
        page.keyboard.type(f"{first_keys}woman")
        expect(page.locator("#term")).to_have_value("woman")
        expect(page.locator("#recording")).to_be_hidden()
        pressed(page, [])
        page.keyboard.press("Escape")
    page.select_option("#filter-column", "topic")
    answered(page, lambda: page.keyboard.type("farm\n"))
    expect(page.locator("#term")).to_have_value("woman")
    assert marks(server) == []


def test_the_list_has_the_keys_after_an_export(page, server):
    found = search(page, "harvest")
    page.focus("#export")
    with page.expect_download():
        page.select_option("#export", "csv")
    page.keyboard.type(" r")
    wait_for(page, lambda: marks(server) == [("harvest", found[0], True)])
    search(page, "zebra NEAR/2 lighthouse")
    expect(page.locator("#unlikely")).to_contain_text("No likely hit")


@pytest.mark.slow
def test_what_is_on_the_screen_is_saved_exported_and_filtered(page, server, tmp_path):
    search(page, "the")
    shown = answered(page, page.locator("#more").click)
    assert len(shown) > 20
    page.keyboard.press("ArrowDown")
    page.keyboard.press("r")
    pressed(page, ["Right"])
    if page.locator("#extent").is_visible():
        page.select_option("#extent", "shown")
    with page.expect_download() as download:
        page.select_option("#export", "csv")
    assert download.value.path().read_bytes().startswith(b"\xef\xbb\xbf")
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert sorted(row["recording_id"] for row in rows) == sorted(shown)
    assert [row["correct"] for row in rows[:2]] == ["true", ""]
    assert rows[0]["text"] == sentences()[rows[0]["recording_id"]]

    page.click("#save")
    page.keyboard.type("all\n")
    expect(page.locator("#status")).to_have_text(f"Saved {len(shown)} hits as “all”")
    page.get_by_role("link", name="Saved").click()
    answered(page, page.get_by_role("link", name="all", exact=True).click)
    page.select_option("#filter-column", "year")
    page.keyboard.type("1950")
    page.keyboard.press("Tab")
    page.keyboard.type("1970")
    at_sea = [name for name in shown if name.startswith("sea/")]
    assert sorted(answered(page, lambda: page.keyboard.press("Enter"))) == sorted(at_sea)
    answered(page, lambda: page.select_option("#chart-column", "year"))
    expect(page.locator("#chart button span")).to_have_text(["1960", "1990"])

    page.get_by_role("link", name="Saved").click()
    page.get_by_label("Delete all").click()
    page.keyboard.press("Enter")  # which is Cancel
    page.get_by_label("Delete all").click()
    page.click("#question-yes")
    expect(page.locator("#runs a")).to_have_count(0)

    page.get_by_role("link", name="SQL").click()
    page.click("#query")
    page.keyboard.press("Control+a")
    page.keyboard.type("SELECT '007' AS id, '=1+1' AS f, range FROM range(10002)")
    page.keyboard.press("Control+Enter")
    with page.expect_download() as download:
        page.select_option("#export-rows", "xlsx")
    sheet = openpyxl.load_workbook(shutil.copy(download.value.path(), tmp_path / "a.xlsx")).active
    assert (sheet.max_row, sheet["B2"].data_type) == (10_003, "s")
    assert [cell.value for cell in sheet[3]] == ["007", "=1+1", 1]


def test_the_microphone_is_let_go_when_the_screen_is_left(page, server):
    page.evaluate("""() => {
        const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
        navigator.mediaDevices.getUserMedia = async (kind) => (window.heard = await ask(kind));
    }""")
    page.click("#record")
    expect(page.locator("#record")).to_have_text("Stop and search")
    page.get_by_role("link", name="SQL").click()
    page.wait_for_function("() => heard.getTracks()[0].readyState === 'ended'")
    expect(page.locator("#sql")).to_be_visible()


@pytest.mark.slow
def test_a_spoken_query_outlives_the_server(page, demo_copy, example):
    with serving(demo_copy) as server:
        page.goto(server.address)
        answered(page, lambda: page.set_input_files("#sound-file", CORPUS / "example.flac"))
        first = answered(page, lambda: page.set_input_files("#sound-file", example))[0]
        expect(page.locator("#takes .chip")).to_have_count(1)
        page.keyboard.type(" r")
        pressed(page, ["Right"])
    with serving(demo_copy, "--port", str(server.port)) as server:
        page.locator("article .wrong").nth(1).click()
        expect(page.locator("#problem")).to_contain_text(
            "not saved yet. stddb has been started again"
        )
        page.on("dialog", lambda question: question.accept())
        page.reload()
        expect(page.locator("h1")).to_have_text("stddb has been started again")
        page.request.get(server.address)  # as the tab that it opens does
        page.reload()
        pressed(page, ["Right", "Wrong"])
        page.locator("article .wrong[aria-pressed=true]").click()
        page.get_by_role("button", name="Name and keep").click()
        answered(page, lambda: page.keyboard.type("reaping\n"))
        page.get_by_role("link", name="Saved").click()
        answered(page, page.locator("#spoken-queries a").click)
        pressed(page, ["Right"])
        assert marks(server) == [("reaping", first, True)]


@pytest.mark.slow
def test_looking_after_a_collection(page, tmp_path):
    def add(**paths):
        page.get_by_role("link", name="Add").click()
        for name in ("audio", "metadata", "transcripts"):
            page.fill(f"#add-{name}", str(paths.get(name, "")))
        with page.expect_response(lambda response: response.request.method == "POST"):
            page.uncheck("#add-words")
            page.click("#add-start")
        expect(page.locator("#add-done")).to_be_visible()
        page.get_by_role("link", name="Collection").click()

    def subtitles(path, name):
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"1\n00:00:00,000 --> 00:00:09,000\n{sentences()[name]}\n")

    def delete(label):
        page.get_by_label(label, exact=True).click()
        page.click("#question-yes")
        expect(page.get_by_label(label, exact=True)).to_have_count(0)

    tapes, texts, sheet = tmp_path / "tapes", tmp_path / "texts", tmp_path / "facts.csv"
    shutil.copy(save(tapes / "one.wav", speech("sea/keeper")), tapes / "same.wav")
    subtitles(tapes / "one.srt", "sea/keeper")
    subtitles(texts / "one.srt", "farm/barley")
    subtitles(texts / "onee.srt", "sea/keeper")
    sheet.write_text("recording_id,narrator\none,Xqzwkj\n")
    with stddb.connect(path := tmp_path / "tapes.stddb") as db:
        db.add(tapes / "one.wav")
    with serving(path) as server:
        page.goto(server.address)
        expect(page.locator("#weak-model")).to_be_visible()
        add(audio=tapes, metadata=sheet, transcripts=tapes)
        add(transcripts=texts)
        expect(page.locator("#attention li")).to_contain_text(
            ["same.wav is a copy of 'one'", "does not seem to be what is said", "called 'onee'"]
        )
        words = "SELECT string_agg(word, ' ' ORDER BY start_s) AS text FROM words"
        assert server.ask("/api/sql", {"query": words})[1] == [{"text": sentences()["sea/keeper"]}]

        page.get_by_role("button", name="one", exact=True).click()
        page.mouse.dblclick(*middle_of(page, "lighthouse"))
        page.click("#redact")
        page.keyboard.type("withdrawn\n")
        expect(page.locator("#transcript p")).to_contain_text(
            ["The old", "[redacted]", "stands on"]
        )
        page.get_by_role("button", name="Close").click()
        expect(page.locator("#redactions")).to_contain_text("withdrawn")
        delete("Delete narrator")
        assert not re.search(b"Xqzwkj|lighthouse", path.read_bytes())

        page.get_by_role("button", name="Import it all the same").last.click()
        expect(page.locator("#add-status")).to_contain_text("Imported the words of 1 recording")
        page.get_by_role("link", name="Collection").click()
        delete("Delete the imported transcript of one")
        delete("Delete one")
        delete("Delete onee")
    with stddb.connect(path) as db:
        assert (db.info()["recordings"], db.info()["metadata"], db.check()) == (0, [], [])
