"""``dtw`` and ``rails`` on MFCCs alone, beside librosa's subsequence DTW.

The peer has the usual 10 ms frames, and is timed again on every third of them, which is our
frame rate. Its times are for the search alone; ours include reading the example, and SQL.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import librosa
import numpy as np
import python_speech_features
from scipy.ndimage import minimum_filter1d

from benchmarks.common import Row, SpeechSet, show, speech_sets, timed
from stddb.audio.decode import open_audio
from stddb.runtime.arrays import Floats
from stddb.runtime.parallel import core_count, single_threaded_blas

_TIMED_EXAMPLES = 12
_FRAMES_AT_ONCE = 30_000


def features(path: Path) -> Floats:
    static = python_speech_features.mfcc(np.concatenate(list(open_audio(path).blocks()))[:, 0])
    delta = python_speech_features.delta(static, 2)
    return np.hstack([static, delta, python_speech_features.delta(delta, 2)])


class Peer:
    """Cosine distance on 39 coefficients, normalised over the corpus."""

    def __init__(self, speech: SpeechSet) -> None:
        self._paths = sorted((speech.folder / "audio").iterdir())
        parts = list(map(features, self._paths))
        self._starts, frames = np.cumsum([0, *map(len, parts)]), np.concatenate(parts)
        self._mean, self._spread = frames.mean(axis=0), frames.std(axis=0)
        self._frames = self.normalised(frames)

    def normalised(self, frames: Floats) -> Floats:
        frames = (frames - self._mean) / self._spread
        return (frames / np.linalg.norm(frames, axis=1, keepdims=True)).astype(np.float32)

    def distances(self, query: Floats, step: int = 1) -> Floats:
        def align(frames: Floats) -> Floats:
            local = 1 - query[::step] @ frames.T
            return librosa.sequence.dtw(C=local, subseq=True, backtrack=False)[-1]

        frames = self._frames[::step]
        with single_threaded_blas(), ThreadPoolExecutor(core_count()) as pool:
            parts = pool.map(align, np.array_split(frames, len(frames) // _FRAMES_AT_ONCE + 1))
            return np.concatenate(list(parts))

    def hits(self, name: str, query: Floats) -> list[Row]:
        distances = self.distances(query)
        ends = np.flatnonzero(distances == minimum_filter1d(distances, len(query)))
        ends = ends[np.argsort(distances[ends])[:300]]
        files = np.searchsorted(self._starts, ends, "right") - 1
        return [
            {
                "query": name,
                "recording_id": self._paths[file].stem,
                "start_s": (end - self._starts[file] - len(query)) / 100,
                "end_s": (end - self._starts[file]) / 100,
                "score": -distances[end] / len(query),
            }
            for end, file in zip(ends, files, strict=True)
        ]


def main() -> None:
    for speech in speech_sets(__doc__, "english-dev", "mboshi-dev"):
        name, examples, peer = speech.folder.name, speech.examples(), Peer(speech)
        queries = {stem: peer.normalised(features(path)) for stem, path in examples.items()}
        hits = [hit for stem, query in queries.items() for hit in peer.hits(stem, query)]
        show(f"{name} librosa", speech.score(hits, examples=True))
        some, seconds = list(examples)[:: len(examples) // _TIMED_EXAMPLES], {}
        for step in (1, 3):
            times = [timed(peer.distances, queries[stem], step)[1] for stem in some]
            seconds[f"librosa at {10 * step} ms"] = median(times)
        with speech.indexed("no-model", model="none") as db:
            for method in ("dtw", "rails"):
                search = partial(db.search_audio, method=method, top_k=300)
                show(f"{name} {method}", speech.score(search(examples), examples=True))
                seconds[method] = median(timed(search, examples[stem])[1] for stem in some)
        print("median ms a query:", ", ".join(f"{k} {1000 * s:.0f}" for k, s in seconds.items()))


if __name__ == "__main__":
    main()
