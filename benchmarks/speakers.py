"""Who speaks when: the share of speech given to the wrong speaker, beside Resemblyzer.

Nothing is given but the sound. The peer's vectors are clustered spectrally, as its authors did
(Wang and others, arXiv:1710.10468); it is also tried with the right number of speakers.
"""

import importlib.util
import tempfile
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import stddb
from benchmarks.common import SpeechSet, speech_sets
from benchmarks.conversations import made_conversations
from benchmarks.transcription import joined
from stddb.audio.decode import open_audio
from stddb.formats.transcripts.rttm import parse_turns
from stddb.runtime.grouping import grouped
from stddb.speakers.turns import NETWORK, Turn, TurnLookup, majority_speakers

_TICKS_A_SECOND, _PEER_RATE, _MOST_PEER_SPEAKERS = 100, 4, 8
_MONOLOGUES = 8


def confusion(found: Sequence[Turn], truth: Sequence[Turn]) -> tuple[int, int, int]:
    """Where one person speaks, return the ticks given to another, to nobody, and in all."""
    ticks = np.arange(round(max(turn.end_s for turn in truth) * _TICKS_A_SECOND)) / _TICKS_A_SECOND

    def speaking(turns: Sequence[Turn]) -> Any:
        by_speaker = grouped((turn.speaker, turn) for turn in turns).values()
        rows = [
            np.any([(t.start_s <= ticks) & (ticks < t.end_s) for t in ts], 0) for ts in by_speaker
        ]
        return np.array(rows, float).reshape(-1, len(ticks))

    true, guessed = speaking(truth), speaking(found)
    shared = (true * (alone := true.sum(axis=0) == 1)) @ guessed.T
    right = shared[linear_sum_assignment(shared, maximize=True)].sum()
    return shared.sum() - right, alone.sum() - shared.sum(), alone.sum()


def show(title: str, found: Mapping[str, list[Turn]], truth: Mapping[str, list[Turn]]) -> None:
    cells = []
    for kind, names in grouped((name.split("-")[0], name) for name in truth).items():
        wrong, missed, whole = np.sum(
            [confusion(found.get(n, []), truth[n]) for n in names], axis=0
        )
        right = sum(_count(found.get(name, [])) == _count(truth[name]) for name in names)
        cells.append(f"{kind} {wrong / whole:.1%} ({missed / whole:.1%}) {right}/{len(names)}")
    print(f"{title:20}", " | ".join(cells), flush=True)


def _count(turns: Sequence[Turn]) -> int:
    return len({turn.speaker for turn in turns})


def ours(folder: Path, model: str, speakers: str) -> tuple[dict[str, list[Turn]], float, int]:
    """Return the turns, the core-seconds of ``add``, and the bytes that the speakers take."""
    with tempfile.TemporaryDirectory() as scratch:
        with stddb.connect(path := Path(scratch, "turns.stddb")) as db:
            began = time.process_time()
            db.add(folder / "audio", model=model, speakers=speakers, words="none")
            seconds, rows = time.process_time() - began, db.sql("FROM turns").fetchall()
            db.reindex()  # which leaves no free space
        return grouped((row[0], Turn(*row[1:])) for row in rows), seconds, path.stat().st_size


def peer(encoder: Any, path: Path, truth: list[Turn]) -> list[list[Turn]]:
    """Return its turns with the number of speakers found, and given. It is told where speech is."""
    from resemblyzer import normalize_volume
    from sklearn.cluster import KMeans

    samples = normalize_volume(np.concatenate(list(open_audio(path).blocks()))[:, 0], -30)
    _, vectors, slices = encoder.embed_utterance(samples, return_partials=True, rate=_PEER_RATE)
    middles_s = np.array([(part.start + part.stop) / 32_000 for part in slices])
    spoken = np.any([(t.start_s <= middles_s) & (middles_s < t.end_s) for t in truth], axis=0)
    alike, middles_s = vectors[spoken] @ vectors[spoken].T, middles_s[spoken]
    alike = np.where(alike >= np.quantile(alike, 0.8, axis=1, keepdims=True), alike, alike / 100)
    alike = (alike := np.maximum(alike, alike.T)) @ alike
    values, axes = np.linalg.eigh(alike / np.sqrt(np.outer(alike.sum(axis=0), alike.sum(axis=0))))
    gaps = -np.diff(values[::-1][: _MOST_PEER_SPEAKERS + 1])
    edges_s = [0, *(middles_s[1:] + middles_s[:-1]) / 2, len(samples) / 16_000]
    results = []
    for count in (gaps.argmax() + 1, _count(truth)):
        rows = axes[:, -count:] / np.linalg.norm(axes[:, -count:], axis=1, keepdims=True)
        labels = KMeans(count, n_init=5, random_state=0).fit_predict(rows)
        results.append(
            [Turn(1, *edges_s[n : n + 2], str(k), NETWORK) for n, k in enumerate(labels)]
        )
    return results


def show_monologues(speech: SpeechSet, title: str, parts_of_id: int) -> None:
    """Join all that was read in one chapter, or all that one reader read."""
    ids = (row["recording_id"] for row in speech.table("recordings.csv"))
    said, counts = grouped(("-".join(name.split("-")[:parts_of_id]), name) for name in ids), []
    with tempfile.TemporaryDirectory() as scratch, stddb.connect(Path(scratch, "a.stddb")) as db:
        for name in sorted(said, key=lambda name: -len(said[name]))[:_MONOLOGUES]:
            (added,) = db.add(
                joined(speech, said[name], f"reader-{name}", 10)[0], words="none"
            ).indexed
            counts.append(len(db.speakers(added)))
        minutes = db.info()["duration_s"] / 60 / len(counts)
    print(f"speakers in {minutes:.0f} minutes of {title}: {counts}", flush=True)


def show_suggestions(speech: SpeechSet) -> None:
    """Half of the readers are named in one chapter, and should be suggested in their others."""
    ids = (row["recording_id"] for row in speech.table("recordings.csv"))
    chapters = grouped((name.rpartition("-")[0], name) for name in ids)
    readers = grouped((name.split("-")[0], name) for name in sorted(chapters))
    named = {reader: names[0] for reader, names in list(readers.items())[::2]}
    with tempfile.TemporaryDirectory() as scratch, stddb.connect(Path(scratch, "a.stddb")) as db:
        db.add(
            [joined(speech, said, name, 0.5)[0] for name, said in chapters.items()],
            speakers=1,
            words="none",
        )
        for reader, chapter in named.items():
            db.rename_speaker(f"{speech.folder.name}-{chapter}", "Speaker 1", f"Reader {reader}")
        rows = db.speakers().filter("speaker = 'Speaker 1'").fetchall()
    offers = [(row[0].split("-")[-2], row[-1]) for row in rows]
    right = sum(offer == f"Reader {reader}" for reader, offer in offers)
    wrong = sum(offer is not None for _, offer in offers) - right
    print(f"suggestions: {right} right of {sum(reader in named for reader, _ in offers)};", end=" ")
    print(f"{wrong} wrong, among {len(offers)} voices", flush=True)


def show_sentences(speech: SpeechSet) -> None:
    """Count the reference's sentences of which most words have the right speaker."""
    truth = parse_turns(speech.folder, (speech.folder / "turns.rttm").read_text(encoding="utf-8"))
    with speech.indexed("transcribed", words="auto") as db:
        turns = grouped((row[0], Turn(*row[1:])) for row in db.sql("FROM turns").fetchall())
    names = {name: majority_speakers(own, truth[name]) for name, own in turns.items()}
    right = []
    for row in speech.table("sentences.tsv"):
        name, span = row["recording_id"], (float(row["start_s"]), float(row["end_s"]))
        shared_s = TurnLookup(turns[name]).seconds_by_speaker([Turn(1, *span, "", "")])
        voice = max(shared_s, key=shared_s.__getitem__, default="")
        right.append(names[name].get(voice) == row["speaker"])
    print(f"sentences with the right speaker: {sum(right)} of {len(right)}", flush=True)


def main() -> None:
    names = "conversations-dev", "english-dev", "english-clinic-dev"
    real, books, clinic = speech_sets(__doc__, *names)
    show_sentences(clinic)
    show_suggestions(books)
    show_monologues(books, "one sitting", 2)
    show_monologues(books, "several sittings", 1)
    made = made_conversations(real.folder.parent, real.work / "made-conversations")
    print("wrong speaker (no speaker), and recordings with the right number")
    for folder in (real.folder, made):
        truth = parse_turns(folder, (folder / "turns.rttm").read_text(encoding="utf-8"))
        for model in ("base",) if folder == made else ("tiny", "base"):
            found, seconds, size = ours(folder, model, "auto")
            show(model, found, truth)
        if folder == made:
            _, plain_s, plain_size = ours(folder, "base", "none")
            hours = sum(turns[-1].end_s for turns in truth.values()) / 3600
            print(f"speakers add {seconds / plain_s - 1:.1%} to the time of add,", end=" ")
            print(f"and {(size - plain_size) / 1e6 / hours:.2f} MB an hour")
        elif importlib.util.find_spec("resemblyzer"):
            from resemblyzer import VoiceEncoder

            run = partial(peer, VoiceEncoder("cpu", verbose=False))
            found_by = {p.stem: run(p, truth[p.stem]) for p in sorted((folder / "audio").iterdir())}
            for n, title in enumerate(("Resemblyzer", "given the number")):
                show(title, {name: both[n] for name, both in found_by.items()}, truth)


if __name__ == "__main__":
    main()
