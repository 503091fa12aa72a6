"""The search page in Chromium: from Enter to hits, from a click to sound, and eight users at once.

python -m benchmarks.serving DATABASE TERM...
"""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from urllib.parse import quote
from urllib.request import urlopen

from playwright.sync_api import Page, sync_playwright

import stddb
from benchmarks.common import timed
from benchmarks.processes import STDDB

# Each resolves, in milliseconds, at the first frame of the screen that shows the outcome.
_UNTIL = """async (term) => {{
    const start = performance.now();
    {action};
    while (!({outcome})) await new Promise(requestAnimationFrame);
    return performance.now() - start;
}}"""
_SEARCH = _UNTIL.format(
    action="document.querySelector('#term').value = term; document.forms.ask.requestSubmit()",
    outcome="document.querySelector('.query')?.textContent === term",
)
_PLAY = _UNTIL.format(
    action="document.querySelector('.play').click()",
    outcome="document.querySelector('.cursor').width.baseVal.value > 0",
)


def drive(page: Page, term: str) -> tuple[float, float]:
    time.sleep(1)  # a person's pause, in which the server lets go of the file
    shown_ms = page.evaluate(_SEARCH, term)
    time.sleep(1)
    return shown_ms, page.evaluate(_PLAY, term)


def main() -> None:
    path, warming, *terms = sys.argv[1:]
    with stddb.connect(path, read_only=True) as db:
        db.search(warming)
        search_ms = median(1000 * timed(db.search, term)[1] for term in terms)
    command = [*STDDB, "serve", path, "--port", "0", "--no-browser", "--read-only"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        address = server.stdout.readline().strip()
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(address)
            drive(page, warming)
            shown, heard = zip(*(drive(page, term) for term in terms), strict=True)
        print(f"the search: {search_ms:.0f} ms; from Enter to hits: {median(shown):.0f} ms")
        print(f"from a click to sound: {median(heard):.0f} ms, and at most {max(heard):.0f}")
        asked = [address.replace("/?", f"/api/search?term={quote(term)}&") for term in terms * 8]
        with ThreadPoolExecutor(8) as users:  # any error raises
            _, seconds = timed(lambda: list(users.map(lambda url: urlopen(url).read(), asked)))
        print(f"eight users: {len(asked) / seconds:.0f} searches a second")
        server.terminate()


if __name__ == "__main__":
    main()
