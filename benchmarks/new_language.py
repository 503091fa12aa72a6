"""Train on every other recording of mboshi-dev, from text alone, and search the rest."""

import csv
from collections import defaultdict
from pathlib import Path

from benchmarks.common import SpeechSet, show, speech_sets, timed
from stddb.training.pipeline import train_model

_MINUTES = 20


def write_table(path: Path, header: list[str], rows: list[tuple[str, str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t" if path.suffix == ".tsv" else ",").writerows(
            [header, *rows]
        )


def searched_half(speech: SpeechSet, lines: list[str], names: set[str]) -> SpeechSet:
    """A set for the scorer: these recordings, and the terms that occur in them."""
    folder = speech.work / "mboshi-half"
    folder.mkdir(exist_ok=True)
    own = "".join(f"{line}\n" for line in lines if line.split()[0] in names)
    (folder / "words.ctm").write_text(own, encoding="utf-8")
    spans = speech.scorer()["read_occurrences"](folder / "words.ctm")
    terms = [(row["term"], row["group"]) for row in speech.table("terms.tsv") if spans[row["term"]]]
    write_table(folder / "terms.tsv", ["term", "group"], terms)
    lengths = [(row["recording_id"], row["duration_s"]) for row in speech.table("recordings.csv")]
    write_table(
        folder / "recordings.csv",
        ["recording_id", "duration_s"],
        [r for r in lengths if r[0] in names],
    )
    return SpeechSet(folder, speech.work, speech.scorer_path)


def main() -> None:
    (speech,) = speech_sets(__doc__, "mboshi-dev")
    lines = (speech.folder / "words.ctm").read_text(encoding="utf-8").splitlines()
    said = defaultdict(list)
    for name, *_, word in map(str.split, lines):
        said[name].append(word)
    # A sentence that was recorded twice stays on one side.
    sentences = list(dict.fromkeys(map(tuple, said.values())))
    learnt = set(sentences[::2])
    training = [(name, " ".join(words)) for name, words in said.items() if tuple(words) in learnt]
    transcripts, model = speech.work / "mboshi-training.tsv", speech.work / "mboshi-model"
    write_table(transcripts, ["recording_id", "text"], training)
    if not (model / "model.json").exists():
        options = {"lexicon": None, "start_from": "english", "minutes": _MINUTES}
        _, seconds = timed(train_model, model, speech.folder / "audio", transcripts, **options)
        print(f"trained on {len(training)} recordings in {seconds / 60:.1f} minutes in all")
    names = said.keys() - dict(training)
    half = searched_half(speech, lines, names)
    audio = [path for path in sorted((speech.folder / "audio").iterdir()) if path.stem in names]
    with half.indexed("trained", audio, model=model) as db:
        show(f"{len(half.terms())} typed terms", half.score(db.search(half.terms(), top_k=100)))


if __name__ == "__main__":
    main()
