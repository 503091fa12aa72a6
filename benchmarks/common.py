"""What the benchmarks share: the speech sets, their scorer, and databases kept between runs."""

import argparse
import csv
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import stddb
from benchmarks import scoring
from stddb.evaluation.hit_alignment import Place
from stddb.phonetics import english
from stddb.runtime.parallel import core_count
from stddb.scoring.metrics import Trial

Result = TypeVar("Result")
Row = dict[str, Any]
ENGLISH_SETS = ("english-dev", "english-wild-dev", "english-calls-dev", "english-learners-dev")
WORLD_SETS = ("world-dev", "kichwa-dev", "mboshi-dev")


@dataclass(frozen=True)
class SpeechSet:
    """A folder laid out as docs/benchmarks.md describes."""

    folder: Path
    work: Path

    def table(self, name: str) -> list[Row]:
        with (self.folder / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file, delimiter="\t" if name.endswith(".tsv") else ","))

    def terms(self) -> list[str]:
        return [row["term"] for row in self.table("terms.tsv")]

    def examples(self) -> dict[str, Path]:
        return {path.stem: path for path in sorted((self.folder / "examples").iterdir())}

    def takes(self) -> dict[str, list[Path]]:
        files, takes = self.examples(), defaultdict(list)
        for row in self.table("examples.tsv"):
            takes[row["term"]].append(files[row["example"]])
        return takes

    def phones(self) -> dict[str, list[str]]:
        """Of each recording: its reference words' first pronunciations."""
        said = defaultdict(list)
        for line in (self.folder / "words.ctm").read_text(encoding="utf-8").splitlines():
            name, *_, word = line.split()
            said[name] += english.pronounce(word)[0].phones
        return said

    @cache  # noqa: B019  a benchmark has a few sets, and keeps them to its end
    def occurrences(self) -> defaultdict[str, list[Place]]:
        return scoring.occurrences(scoring.read_reference(self.folder / "words.ctm"))

    def duration_s(self) -> float:
        return sum(float(row["duration_s"]) for row in self.table("recordings.csv"))

    def score(self, hits: Any, *, examples: bool = False) -> dict[str, dict[str, float]]:
        """Return the figures of all queries, and of each group of typed terms."""
        found = by_query(hits if isinstance(hits, list) else as_rows(hits))
        if not examples:
            asked = [(row["term"], row["term"], row["group"]) for row in self.table("terms.tsv")]
        elif found.keys() & self.examples().keys():
            asked = [(row["example"], row["term"], "all") for row in self.table("examples.tsv")]
        else:
            asked = [(term, term, "all") for term in self.takes()]
        groups = defaultdict(list)
        for query, term, group in asked:
            trial = self.judged(found[query], term)
            for name in {"all", group}:
                groups[name].append(trial)
        return {name: scoring.figures(trials, self.duration_s()) for name, trials in groups.items()}

    def judged(self, hits: list[Row], term: str) -> Trial:
        return scoring.judged(hits, self.occurrences().get(term, []))

    def database(self, label: str) -> Path:
        return self.work / f"{self.folder.name}-{label}.stddb"

    @contextmanager
    def indexed(self, label: str, audio: Any = None, **options: Any) -> Iterator[stddb.Database]:
        with stddb.connect(self.database(label)) as db:
            db.add(audio or self.folder / "audio", progress=True, **{"words": "none"} | options)
            yield db

    def indexed_file(self) -> Path:
        with self.indexed("default"):
            return self.database("default")


def speech_sets(description: str | None, *names: str) -> list[SpeechSet]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("speech", type=Path, help="the folder that holds the speech sets")
    parser.add_argument("work", type=Path, help="for databases; empty it after changing a model")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    logging.getLogger("stddb").setLevel(logging.ERROR)
    print(f"{core_count()} cores", flush=True)
    return [SpeechSet(arguments.speech / name, arguments.work) for name in names]


def as_rows(relation: Any) -> list[Row]:
    return relation.to_arrow_table().to_pylist()


def by_query(rows: list[Row]) -> dict[str, list[Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["query"]].append(row)
    return grouped


def timed(work: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[Result, float]:
    start = time.perf_counter()
    result = work(*arguments, **options)
    return result, time.perf_counter() - start


def show(title: str, figures: dict[str, dict[str, float]]) -> None:
    whole = "  ".join(f"{name} {figures['all'][name]:.3f}" for name in ("MAP", "ATWV", "MTWV"))
    groups = [f"{name} {row['MAP']:.3f}" for name, row in sorted(figures.items()) if name != "all"]
    by_group = f"  (MAP: {', '.join(groups)})" if len(groups) > 1 else ""
    print(f"{title:43} {whole}{by_group}", flush=True)
