"""Terms as people type them: quotations, pauses, possessives, acronyms, endings and near misses."""

import random
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

import stddb
from benchmarks import scoring
from benchmarks.common import Row, SpeechSet, as_rows, speech_sets, timed
from benchmarks.scoring import read_reference
from stddb.evaluation.hit_alignment import Token

_COUNT, _LIKELY = 40, 0.5
_PAUSE_S = 0.6
_ACRONYMS = {"sec", "gaap", "eps", "ceo", "cfo", "fx", "erp", "emea", "ebitda", "oem"}
Run = Sequence[Token]


def recordings(speech: SpeechSet) -> list[list[Token]]:
    said = defaultdict(list)
    for token in read_reference(speech.folder / "words.ctm"):
        said[token.recording_id].append(token)
    return list(said.values())


def text_of(run: Run) -> str:
    return " ".join(token.text for token in run)


def is_at(hit: Row, run: Run) -> bool:
    middle = (hit["start_s"] + hit["end_s"]) / 2
    is_near = run[0].start_s - 0.5 <= middle <= run[-1].end_s + 0.5
    return hit["recording_id"] == run[0].recording_id and is_near


def show(db: stddb.Database, title: str, asked: Sequence[tuple[str, Run]]) -> None:
    """Print at how many of their own places the queries have a likely hit."""
    asked = random.Random(0).sample(list(asked), min(_COUNT, len(asked)))
    db.search(asked[0][0])
    hits, seconds = timed(lambda: [as_rows(db.search(text, min_score=0.01)) for text, _ in asked])
    scores = np.array(
        [
            max((h["score"] for h in found if is_at(h, run)), default=0)
            for found, (_, run) in zip(hits, asked, strict=True)
        ]
    )
    print(f"{title:52}{np.sum(scores > _LIKELY)} of {len(asked)} are likely;", end=" ")
    print(f"median score {np.median(scores):.2f}; {1000 * seconds / len(asked):.0f} ms", flush=True)


def runs(said: list[list[Token]], length: int) -> Iterator[Run]:
    """Yield one from the middle of each recording that is long enough."""
    for tokens in said:
        if (spare := len(tokens) - length) >= 0:
            yield tokens[spare // 2 :][:length]


def with_a_wrong_word(run: Run, others: list[str]) -> str:
    """Return it with another long word in place of its longest."""
    longest = max(run, key=lambda token: len(token.text))
    other = random.Random(longest.text).choice(others)
    return " ".join(other if token is longest else token.text for token in run)


def figures_in(said: list[list[Token]]) -> Iterator[tuple[str, str, Run]]:
    """Yield each of the calls' figures, a figure that is nearly the same, and its recording."""
    for tokens in said:
        text = text_of(tokens)
        for found in re.finditer(r"(?<![\d ] )\b(\d0) basis points", text):
            if f"{(other := (int(found[1]) + 20) % 90 + 10)} basis" not in text:
                yield found[0], f"{other} basis points", tokens
        for found in re.finditer(r"\b(\d) (\d) billion", text):
            if f"{found[1]} {(other := int(found[2]) % 9 + 1)}" not in text:
                yield f"{found[1]}.{found[2]} billion", f"{found[1]}.{other} billion", tokens


def show_endings(db: stddb.Database, speech: SpeechSet, ending: str) -> None:
    places = [
        p
        for term, found in speech.occurrences().items()
        if " " not in term and term.endswith(ending)
        for p in found
    ]
    trial = scoring.judged(as_rows(db.search(f"*{ending}", min_score=0.01)), places)
    likely = trial.right[trial.scores > _LIKELY]
    print(
        f"*{ending:51}{likely.sum()} of {len(places)} are likely, with {(~likely).sum()} wrong;",
        end=" ",
    )
    print(f"average precision {scoring.figures([trial], speech.duration_s())['MAP']:.2f}")


def main() -> None:
    clean, calls, learners, kichwa = speech_sets(
        __doc__, "english-dev", "english-calls-dev", "english-learners-dev", "kichwa-dev"
    )
    with stddb.connect(clean.indexed_file(), read_only=True) as db:
        said = recordings(clean)
        others = sorted({t.text for tokens in said for t in tokens if len(t.text) > 6})
        for length in (4, 8, 30, 60):
            chosen = list(runs(said, length))
            show(db, f"quotations of {length} words", [(text_of(run), run) for run in chosen])
            show(
                db,
                "    with one wrong word",
                [(with_a_wrong_word(run, others), run) for run in chosen],
            )
        paused = [
            (t, n)
            for t in said
            for n, (a, b) in enumerate(pairwise(t))
            if b.start_s - a.end_s > _PAUSE_S and n
        ]
        for side in (1, 2):
            chosen = [t[n + 1 - side : n + 1 + side] for t, n in paused]
            show(
                db,
                f"{2 * side} words across a pause",
                [(text_of(r), r) for r in chosen if len(text_of(r)) > 11],
            )
        owning = [
            [t] for tokens in said for t in tokens if t.text.endswith("'s") and len(t.text) > 6
        ]
        show(db, "possessives", [(text_of(run), run) for run in owning])
        for ending in ("ness", "tion"):
            show_endings(db, clean, ending)
    with stddb.connect(calls.indexed_file(), read_only=True) as db:
        said = recordings(calls)
        figures = list(figures_in(said))
        show(db, "the calls' figures", [(right, run) for right, _, run in figures])
        show(db, "    nearly those figures", [(wrong, run) for _, wrong, run in figures])
        for word, other in (("million", "billion"), ("billion", "million")):
            chosen = [t for t in said if word in text_of(t) and other not in text_of(t)]
            show(db, f"{word}", [(word, run) for run in chosen])
            show(db, f"    {other} in its place", [(other, run) for run in chosen])
        acronyms = [[t] for tokens in said for t in tokens if t.text in _ACRONYMS]
        show(db, "acronyms", [(text_of(run).upper(), run) for run in acronyms])
    for speech in (calls, learners, kichwa):
        with stddb.connect(speech.indexed_file(), read_only=True) as db:
            chosen = [r for r in runs(recordings(speech), 6) if not re.search(r"\d", text_of(r))]
            others = sorted({t.text for run in chosen for t in run if len(t.text) > 6})
            show(db, f"{speech.folder.name}: 6 words", [(text_of(run), run) for run in chosen])
            show(
                db,
                "    with one wrong word",
                [(with_a_wrong_word(run, others), run) for run in chosen],
            )
            if speech is kichwa:
                show_endings(db, speech, "pash")


if __name__ == "__main__":
    main()
