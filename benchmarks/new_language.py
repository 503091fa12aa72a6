"""Train on part of a set, from text alone, and search the rest.

Mboshi learns from every other sentence, and Kichwa from the first 15 minutes of its chapters.
"""

import csv
from collections import defaultdict
from pathlib import Path

from benchmarks.common import SpeechSet, show, speech_sets, timed
from stddb.training.pipeline import train_model

_KICHWA_S = 900


def write_table(path: Path, header: list[str], rows: list[tuple[str, str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t" if path.suffix == ".tsv" else ",").writerows(
            [header, *rows]
        )


def searched_part(speech: SpeechSet, names: set[str]) -> SpeechSet:
    """A set for the scorer: these recordings, and the terms that occur in them."""
    folder = speech.work / f"{speech.folder.name}-part"
    folder.mkdir(exist_ok=True)
    lines = (speech.folder / "words.ctm").read_text(encoding="utf-8").splitlines()
    chosen = "".join(f"{line}\n" for line in lines if line.split()[0] in names)
    (folder / "words.ctm").write_text(chosen, encoding="utf-8")
    spans = SpeechSet(folder, speech.work).occurrences()
    terms = [(row["term"], row["group"]) for row in speech.table("terms.tsv") if spans[row["term"]]]
    write_table(folder / "terms.tsv", ["term", "group"], terms)
    lengths = [(row["recording_id"], row["duration_s"]) for row in speech.table("recordings.csv")]
    write_table(
        folder / "recordings.csv",
        ["recording_id", "duration_s"],
        [r for r in lengths if r[0] in names],
    )
    return SpeechSet(folder, speech.work)


def texts(speech: SpeechSet) -> dict[str, str]:
    said = defaultdict(list)
    for line in (speech.folder / "words.ctm").read_text(encoding="utf-8").splitlines():
        name, *_, word = line.split()
        said[name].append(word)
    return {name: " ".join(words) for name, words in said.items()}


def by_sentence(speech: SpeechSet) -> tuple[set[str], set[str]]:
    """A sentence that was recorded twice stays on one side."""
    said = texts(speech)
    sentences = set(list(dict.fromkeys(said.values()))[::2])
    learnt = {name for name, text in said.items() if text in sentences}
    return learnt, said.keys() - learnt


def by_chapter(speech: SpeechSet) -> tuple[set[str], set[str]]:
    recordings = sorted(speech.table("recordings.csv"), key=lambda row: row["speaker"])
    learnt, chapters, seconds = set(), set(), 0.0
    for row in recordings:
        if (seconds := seconds + float(row["duration_s"])) <= _KICHWA_S:
            learnt.add(row["recording_id"])
            chapters.add(row["speaker"])
    return learnt, {row["recording_id"] for row in recordings if row["speaker"] not in chapters}


def measure(speech: SpeechSet, learnt: set[str], searched: set[str], minutes: float) -> None:
    name = speech.folder.name
    transcripts, model = speech.work / f"{name}-training.tsv", speech.work / f"{name}-model"
    training = [(key, text) for key, text in texts(speech).items() if key in learnt]
    write_table(transcripts, ["recording_id", "text"], training)
    if not (model / "model.json").exists():
        options = {"lexicon": None, "start_from": None, "minutes": minutes}
        _, seconds = timed(train_model, model, speech.folder / "audio", transcripts, **options)
        print(f"{name}: trained on {len(training)} recordings, {seconds / 60:.1f} minutes in all")
    part = searched_part(speech, searched)
    with speech.indexed("default") as db:
        hits = db.search(part.terms(), top_k=100, among=sorted(searched))
        show(f"{len(part.terms())} typed terms, untrained", part.score(hits))
    audio = [path for path in sorted((speech.folder / "audio").iterdir()) if path.stem in searched]
    with part.indexed("trained", audio, model=model) as db:
        show("trained", part.score(db.search(part.terms(), top_k=100)))


def main() -> None:
    mboshi, kichwa = speech_sets(__doc__, "mboshi-dev", "kichwa-dev")
    measure(mboshi, *by_sentence(mboshi), minutes=10)
    measure(kichwa, *by_chapter(kichwa), minutes=5)


if __name__ == "__main__":
    main()
