"""A real headless Chromium whose microphone plays a file, and ways to drive the page in it."""

import os
import re
import shutil
import time

import numpy as np
import pytest
from conftest import rows, save, saying, silence, speech
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<img src=x onerror=alert(1)>"
HARVEST = min(saying("harvest"))
PATIENCE_MS = int(
    os.environ.get("STDDB_PAGE_PATIENCE_MS", 200_000)
)  # kernels may have to be compiled
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def example(demo, tmp_path_factory):
    (hit,) = rows(demo.search("harvest", among=[HARVEST], top_k=1))
    word = speech(HARVEST)[
        round(16_000 * hit["start_s"]) - 800 : round(16_000 * hit["end_s"]) + 800
    ]
    samples = np.concatenate([silence(0.7), word, silence(0.5)])
    return save(tmp_path_factory.mktemp("example") / "harvest.wav", samples)


@pytest.fixture(scope="module")
def browser(example):
    flags = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={example}%noloop",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def page(browser):
    page, problems = browser.new_page(), []
    page.set_default_timeout(PATIENCE_MS)
    # Whether Whisper small is on this computer must not matter.
    page.add_init_script("localStorage['stddb-whisper'] ??= 'off'")
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda own: "//127.0.0.1" in own.url or problems.append(own.url))
    yield page
    page.close()
    assert problems == []


def answered(page, action):
    """The recordings of the hits that an action brings, best first."""
    with page.expect_response("**/page/hits?*") as response:
        action()
    hits = response.value.json()["hits"]
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")
    expect(page.locator("article")).to_have_count(len(hits))
    return [hit["recording_id"] for hit in hits]


def hold(page, pattern):
    """Return a list that gets the requests which are kept waiting."""
    held = []
    page.route(re.compile(pattern), lambda route: held.append(route))
    return held


def wait_for(page, condition):
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not condition():
        assert time.monotonic() < deadline
        page.wait_for_timeout(20)


def middle_of(page, words):
    """Where on the screen some words of the open transcript are."""
    expect(page.locator("#transcript p", has_text=words).first).to_be_visible()
    return page.evaluate(
        """(words) => {
            const paragraphs = [...document.querySelectorAll("#transcript p")];
            const node = paragraphs.find((own) => own.textContent.includes(words)).firstChild;
            const range = new Range();
            range.setStart(node, node.data.indexOf(words));
            range.setEnd(node, node.data.indexOf(words) + words.length);
            const box = range.getClientRects()[0];
            return [box.x + box.width / 2, box.y + box.height / 2];
        }""",
        words,
    )


def search(page, term):
    page.fill("#term", term)
    return answered(page, lambda: page.press("#term", "Enter"))
