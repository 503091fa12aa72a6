"""Play speech faster or slower, at the same pitch."""

from contextlib import suppress

import numpy as np

from stddb.runtime.arrays import Floats


def at_speed(samples: Floats, rate: int, speed: float) -> Floats:
    """Return one channel at a speed from 0.5 to 2, and of just the length that this gives."""
    import av

    graph = av.filter.Graph()
    source = graph.add_abuffer(sample_rate=rate, format="flt", layout="mono")
    graph.link_nodes(source, graph.add("atempo", str(speed)), graph.add("abuffersink")).configure()
    frame = av.AudioFrame.from_ndarray(np.array([samples], np.float32), "flt", "mono")
    frame.sample_rate = rate
    graph.push(frame)
    graph.push(None)
    parts = []
    with suppress(av.EOFError):
        while True:
            parts.append(graph.pull().to_ndarray()[0])
    length = round(len(samples) / speed)
    return np.concatenate([*parts, np.zeros(length, np.float32)])[:length]
