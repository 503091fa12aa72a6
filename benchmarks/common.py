"""What the benchmarks share: the speech sets, their scorer, and databases kept between runs."""

import argparse
import csv
import logging
import runpy
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import stddb
from stddb.parallel import core_count
from stddb.phonetics import english

Result = TypeVar("Result")
Row = dict[str, Any]
ENGLISH_SETS = ("english-dev", "english-wild-dev", "english-calls-dev", "english-learners-dev")
WORLD_SETS = ("world-dev", "kichwa-dev", "mboshi-dev")


@dataclass(frozen=True)
class SpeechSet:
    """A folder laid out as docs/benchmarks.md describes."""

    folder: Path
    work: Path
    scorer_path: Path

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

    def occurrences(self) -> dict[str, list[tuple[str, float, float]]]:
        return self.scorer()["read_occurrences"](self.folder / "words.ctm")

    def duration_s(self) -> float:
        return sum(float(row["duration_s"]) for row in self.table("recordings.csv"))

    def score(self, hits: Any, *, examples: bool = False) -> dict[str, dict[str, float]]:
        """By the scorer that comes with the sets, which shares no code with stddb."""
        rows = hits if isinstance(hits, list) else as_rows(hits)
        return self.scorer()["score"](self.folder, rows, examples)

    def scorer(self) -> dict[str, Any]:
        return runpy.run_path(str(self.scorer_path))

    def database(self, label: str) -> Path:
        return self.work / f"{self.folder.name}-{label}.stddb"

    @contextmanager
    def indexed(self, label: str, audio: Any = None, **options: Any) -> Iterator[stddb.Database]:
        with stddb.connect(self.database(label)) as db:
            db.add(audio or self.folder / "audio", progress=True, **options)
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
    scorer = arguments.speech / "score.py"
    return [SpeechSet(arguments.speech / name, arguments.work, scorer) for name in names]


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
