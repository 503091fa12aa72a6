"""The sound around each hit, from the recordings' files."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from stddb.audio.closed_spans import silence
from stddb.audio.decode import open_audio
from stddb.audio.excerpts import read_excerpts
from stddb.errors import StddbError
from stddb.exporting.results import Results
from stddb.runtime.arrays import Floats
from stddb.runtime.grouping import grouped
from stddb.runtime.parallel import parallel_map
from stddb.runtime.progress import a_few, counted, log
from stddb.store.recordings import unchanged_audio

Made = TypeVar("Made")


class HitClip(NamedTuple):
    number: int  # of its hit
    start_s: float
    rate: int
    samples: Floats  # of the hit's channel


def with_clips(
    results: Results, padding_s: float, use: Callable[[HitClip], Made]
) -> tuple[dict[int, Made], list[str]]:
    """Return what ``use`` made of each hit that has sound, and a line for each file that failed."""
    made = dict[int, Made]()
    closed = results.redactions
    numbers = grouped((row["recording_id"], n) for n, row in enumerate(results.rows))

    def cut(recording_id: str) -> str | None:
        row_numbers = numbers[recording_id]
        spans = [
            (max(0, results.rows[n]["start_s"] - padding_s), results.rows[n]["end_s"] + padding_s)
            for n in row_numbers
        ]
        try:
            if (recording := results.recordings[recording_id]).path is None:
                return None
            audio = open_audio(unchanged_audio(recording, results.audio_root))
            for k, samples in read_excerpts(audio, spans):
                channel = min(max(results.rows[row_numbers[k]]["channel"], 1), audio.channels) - 1
                if len(samples):
                    silence(samples, spans[k][0], audio.sample_rate, closed[recording_id])
                    made[row_numbers[k]] = use(
                        HitClip(row_numbers[k], spans[k][0], audio.sample_rate, samples[:, channel])
                    )
        except StddbError as error:
            return str(error)
        return None

    if silent := [name for name in numbers if results.recordings[name].path is None]:
        log.warning("no audio was added for %s", a_few(silent))
    problems = list(filter(None, parallel_map(cut, numbers)))
    if len(problems) > 3:
        problems[3:] = [f"and so for {counted(len(problems) - 3, 'more file')}"]
    return made, problems
