"""The report, in a real headless Chromium."""

import shutil

import pytest
from conftest import rows, saying
from playwright.sync_api import expect, sync_playwright

import stddb

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
SPEAKER = "</script><script>document.title = 'run'</script><img src=x>"
TERM = "=harvest<script>"
PLAYER = "document.getElementById('player')"
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    yield page
    page.close()
    assert problems == []


@pytest.fixture
def report(run, demo_copy, tmp_path):
    with stddb.connect(demo_copy) as db:
        db.sql("UPDATE recordings SET voice = ?", [SPEAKER])
    path = tmp_path / "hits.html"
    assert run("search", demo_copy, TERM, "--top-k", "4", "--save", TERM, "--report", path)[0] == 0
    return path.as_uri()


def test_audio_plays_and_text_stays_text(page, report):
    page.goto(report)
    assert page.title() == TERM
    expect(page.locator(".query")).to_have_text([TERM] * 4)
    expect(page.locator(".facts").first).to_contain_text(SPEAKER)
    assert page.locator("img").count() == 0
    page.keyboard.press("Space")
    page.wait_for_function(f"() => {PLAYER}.currentTime > 0.2")
    assert 1.5 < page.evaluate(f"{PLAYER}.duration") < 5


def test_marks_survive_a_reload_and_become_judgments(page, report, run, demo_copy, tmp_path):
    page.goto(report)
    for key in "rjw":
        page.keyboard.press(key)
    page.reload()
    expect(page.locator("#count")).to_have_text("4 of 4 hits, 2 marked")
    with page.expect_download() as download:
        page.click("#download")
    download.value.save_as(tmp_path / "marks.csv")
    assert run("import", demo_copy, tmp_path / "marks.csv")[0] == 0
    with stddb.connect(demo_copy) as db:
        marked = "SELECT rank, correct FROM judgments NATURAL JOIN detections ORDER BY rank"
        assert db.sql(marked).fetchall() == [(1, True), (3, False)]
    page.select_option("#show", "wrong")
    expect(page.locator("article")).to_have_count(1)


def test_a_notebook_can_sort_filter_and_play(page, demo):
    hits = demo.search("harvest", top_k=3)
    page.set_viewport_size({"width": 360, "height": 640})
    page.set_content(demo.listen(hits)._repr_html_())
    frame = page.frames[1]
    frame.select_option("#sort", "time")
    places = frame.locator(".place").all_text_contents()
    assert [place.split(" at ")[0] for place in places] == sorted(
        row["recording_id"] for row in rows(hits)
    )
    frame.fill("#filter", min(saying("harvest")).upper())
    expect(frame.locator("article")).to_have_count(1)
    expect(frame.locator(".timeline:visible")).to_have_count(1)
    frame.click(".play")
    frame.wait_for_function(f"() => {PLAYER}.currentTime > 0.2")
    assert frame.evaluate("document.documentElement.scrollWidth <= innerWidth")
