"""Time a command in a process of its own, and watch its memory. For Linux."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import median
from typing import NamedTuple

STDDB = (sys.executable, "-m", "stddb")


class Cost(NamedTuple):
    seconds: float
    peak_mb: float  # besides mapped files
    cores: float  # that were busy, on average


def median_cost(costs: Iterable[Cost]) -> Cost:
    return Cost._make(map(median, zip(*costs, strict=True)))


def cost_of(*command: object, cores: int | None = None) -> Cost:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    pinned = ["taskset", "-c", ",".join(map(str, allowed)), *map(str, command)]
    start, before, peak_kb = time.perf_counter(), os.times(), 0
    with subprocess.Popen(pinned, stdout=subprocess.DEVNULL) as process:
        while process.returncode is None:
            if found := re.search(
                r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()
            ):
                peak_kb = max(peak_kb, int(found[1]))
            time.sleep(0.005)
            process.poll()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, pinned[:8])
    seconds, busy = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
    return Cost(seconds, peak_kb / 1024, busy / seconds)
