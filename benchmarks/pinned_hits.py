"""Pin the hits of every method, so that a change of the code can be shown to leave them alone.

The first run records the hits and the times in the work folder. Each later run compares with them.
It uses only the public interface, so the first run may be of any release.
"""

import json
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pytest

import stddb
from benchmarks.common import Row, SpeechSet, as_rows, speech_sets, timed

_TYPED_METHODS = ("auto", "suffix", "lattice", "words")
_SPOKEN_METHODS = ("auto", "suffix", "lattice", "dtw", "rails")


def corpora(wild: SpeechSet, clean: SpeechSet) -> Iterator[tuple[Path, SpeechSet]]:
    """Yield files and an archive that between them have every layer, and three models."""
    yield clean.indexed_file(), clean
    files = sorted((wild.folder / "audio").iterdir())
    if not (transcribed := wild.database("pinned-words")).exists():
        with stddb.connect(shutil.copy(wild.indexed_file(), transcribed)) as db:
            db.import_files(wild.folder / "whisper-tiny.ctm")
            db.sql(
                "INSERT INTO judgments SELECT query, recording_id, channel, start_s, end_s, "
                "rank = 3 FROM search(?, top_k := 3) WHERE rank > 1",
                [wild.terms()[::40]],
            )
    yield transcribed, wild
    if not (archive := wild.work / "pinned-archive").exists():
        archive.mkdir()
        for n, options in enumerate(({}, {}, {"model": "english", "words": "sphinx"})):
            with stddb.connect(archive / f"{n}.stddb") as db:
                db.add(files[n::3][: 25 if options else None], **{"words": "none"} | options)
    yield archive, wild
    if not (bare := wild.database("pinned-no-model")).exists():
        with stddb.connect(bare) as db:
            db.add(files, model="none", words="none")
            db.import_files(wild.folder / "whisper-tiny.ctm")
    yield bare, wild


def searches(db: stddb.Database, speech: SpeechSet) -> Iterator[tuple[str, Callable[[], Any]]]:
    terms = [*speech.terms()[::20], "colour|color", "govern*"]
    takes = dict(list(speech.takes().items())[::15])
    some = [row["recording_id"] for row in speech.table("recordings.csv")[::3]]
    variations = {"": {}, " unranked": {"rerank": False}, " among": {"among": some, "rerank": True}}
    for name, options in variations.items():
        for method in _TYPED_METHODS:
            yield f"typed {method}{name}", partial(db.search, terms, method=method, **options)
        for method in _SPOKEN_METHODS:
            yield (
                f"spoken {method}{name}",
                partial(db.search_audio, takes, method=method, **options),
            )
    yield "deep", partial(db.search, terms, top_k=400)
    yield "phones", partial(db.search_phones, "S AH M TH IH NG")
    yield "features", partial(db.search_audio, takes, features="mfcc")
    yield "span", partial(db.search_like, some[0], 1.0, 1.8)


def outcome(search: Callable[[], Any]) -> tuple[list[Row] | str, float]:
    """Return the hits, or the refusal, and the least time of two runs after a first."""
    try:
        return as_rows(search()), min(timed(search)[1] for _ in range(2))
    except stddb.StddbError as error:
        return str(error), 0.0


def main() -> None:
    wild, clean = speech_sets(__doc__, "english-wild-dev", "english-dev")
    found = {}
    for path, speech in corpora(wild, clean):
        with stddb.connect(path, read_only=True) as db:
            found |= {f"{path.stem}: {name}": outcome(run) for name, run in searches(db, speech)}
    if not (record := wild.work / "pinned.json").exists():
        record.write_text(json.dumps(found), encoding="utf-8")
        print(f"recorded {len(found)} searches")
        return
    pinned, changed = json.loads(record.read_text(encoding="utf-8")), 0
    for name, (hits, _) in found.items():
        before = pinned[name][0]
        if hits != (before if isinstance(before, str) else list(map(pytest.approx, before))):
            changed += 1
            print(f"changed: {name}")
    now_s, before_s = (sum(s for _, s in run.values()) for run in (found, pinned))
    print(f"{changed} of {len(found)} searches changed; {now_s:.1f} s against {before_s:.1f} s")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main()
