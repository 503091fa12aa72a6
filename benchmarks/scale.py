"""Ten and a hundred hours: indexing, size, and searches through SQL beside their peers.

It needs Linux and 25 GB of disk, and takes about 45 minutes on two cores. The recordings and the
two databases are kept, with what they cost, so a second run only searches.
"""

import json
import shutil
from pathlib import Path

import soundfile

import stddb
from benchmarks import scale_searching
from benchmarks.common import SpeechSet, speech_sets, timed
from benchmarks.large_corpus import RECORDINGS_AN_HOUR, make_recordings
from benchmarks.processes import STDDB, Cost, cost_of, median_cost

HOURS = (10, 100)
_SMALL_ADDS = 1000
_BUNDLED = "--model", "english"  # the quicker; the indexes are alike for either


def built(work: Path, recordings: list[Path], hours: int) -> Path:
    path = work / f"{hours}h.stddb"
    if not (noted := path.with_suffix(".json")).exists():
        path.unlink(missing_ok=True)
        cost = cost_of(*STDDB, "add", *_BUNDLED, path, *recordings[: hours * RECORDINGS_AN_HOUR])
        noted.write_text(json.dumps([cost, path.stat().st_size]))
    (seconds, peak_mb, _), size = json.loads(noted.read_text())
    with stddb.connect(path, read_only=True) as db:
        query = "SELECT sum(bytes) FROM stddb_index.arrays WHERE name LIKE 'signature%'"
        ((signatures,),) = db.sql(query).fetchall()
    print(
        f"add {hours} h: {seconds:.0f} s, {3600 * hours / seconds:.0f} x real time, "
        f"{peak_mb:.0f} MB; MB an hour: {size / hours / 1e6:.1f} in all, "
        f"{signatures / hours / 1e6:.1f} of signatures and permutations"
    )
    return path


def add_a_minute(work: Path, large: Path, recording: Path) -> None:
    samples, rate = soundfile.read(recording)
    costs: dict[str, list[Cost]] = {"nothing": [], large.stem: []}
    copy = shutil.copy(large, work / "copy.stddb")
    for n in range(5):
        minute = work / f"minute-{n}.wav"
        soundfile.write(minute, samples[n * 60 * rate :][: 60 * rate][::-1], rate)
        costs["nothing"].append(cost_of(*STDDB, "add", *_BUNDLED, work / "empty.stddb", minute))
        costs[large.stem].append(cost_of(*STDDB, "add", copy, minute))
        (work / "empty.stddb").unlink()
    print(
        *(
            f"add a minute to {name}: {median_cost(own).seconds:.2f} s"
            for name, own in costs.items()
        ),
        sep="\n",
    )
    names = [f"{number:05}" for number in range(10 * RECORDINGS_AN_HOUR)]
    cost = cost_of(*STDDB, "remove", copy, *names)
    print(
        f"remove 10 h: {cost.seconds:.0f} s, {cost.peak_mb:.0f} MB; the file goes from "
        f"{large.stat().st_size / 1e6:.0f} to {copy.stat().st_size / 1e6:.0f} MB"
    )
    for command in ("check", "reindex"):
        cost = cost_of(*STDDB, command, copy)
        size = copy.stat().st_size / 1e6
        print(f"{command} 90 h: {cost.seconds:.0f} s, {cost.peak_mb:.0f} MB; then {size:.0f} MB")
    copy.unlink()


def many_small_adds(speech: SpeechSet) -> None:
    paths = sorted((speech.folder / "audio").iterdir())[:_SMALL_ADDS]
    for label, batches in (("at-once", [paths]), ("one-by-one", [[path] for path in paths])):
        with stddb.connect(speech.work / f"{label}.stddb") as db:
            _, seconds = timed(list, map(db.add, batches))
            ((shards,),) = db.sql("SELECT sum(shards) FROM index_status").fetchall()
            print(f"{len(paths)} files {label}: {seconds:.0f} s, {shards} shards")
            queries = scale_searching.Queries.of(speech)
            scale_searching.timed_searches(db, "typed auto", "search(?)", queries.terms)
            rails = "search_audio(?, method := 'rails')"
            scale_searching.timed_searches(db, "spoken rails", rails, queries.examples)


def main() -> None:
    (speech,) = speech_sets(__doc__, "english-dev")
    recordings = make_recordings(speech.folder.parent, speech.work / "audio", max(HOURS))
    cost_of(*STDDB, "demo", speech.work / "demo")  # compiles
    paths = [built(speech.work, recordings, hours) for hours in HOURS]
    queries = scale_searching.Queries.of(speech)
    for hours, path in zip(HOURS, paths, strict=True):
        print(f"{hours} h")
        scale_searching.through_sql(path, queries)
    scale_searching.librosa_peer(recordings, queries)
    scale_searching.from_cold(paths[-1], speech, queries)
    add_a_minute(speech.work, paths[-1], recordings[0])
    many_small_adds(speech)


if __name__ == "__main__":
    main()
