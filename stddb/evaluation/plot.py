"""Draw the detection error trade-off and the precision-recall curve."""

from pathlib import Path

import numpy as np

from stddb.errors import StddbError, require_extra
from stddb.runtime.atomic_write import replacing
from stddb.scoring.metrics import Curves

_KINDS = (".png", ".svg", ".pdf")
_FALSE_ALARM_TICKS = np.array([1e-4, 1e-3, 0.01, 0.1, 1])  # per cent
_MISS_TICKS = np.array([1, 2, 5, 10, 20, 40, 60, 80, 95])


def check_plot(path: Path) -> None:
    require_extra("plot", "--plot")
    if path.suffix.lower() not in _KINDS:
        raise StddbError(f"{path}: a plot's name must end in {', '.join(_KINDS)}")


def plot(curves: Curves, path: Path) -> None:
    from matplotlib.figure import Figure
    from scipy.special import ndtri

    figure = Figure((10, 4.5), layout="constrained")
    det, ranked = figure.subplots(1, 2)
    det.plot(*(ndtri(rates.clip(1e-9, 1 - 1e-9)) for rates in curves[:2]))
    det.set(
        title="Detection error trade-off", xlabel="False alarms (% of seconds)", ylabel="Misses (%)"
    )
    det.set(xlim=ndtri(_FALSE_ALARM_TICKS[[0, -1]] / 100), ylim=ndtri(_MISS_TICKS[[0, -1]] / 100))
    for axis, ticks in ((det.xaxis, _FALSE_ALARM_TICKS), (det.yaxis, _MISS_TICKS)):
        axis.set_ticks(ndtri(ticks / 100), [f"{tick:g}" for tick in ticks])
    ranked.plot(curves.recalls, curves.precisions)
    ranked.set(
        title="Precision and recall",
        xlabel="Recall",
        ylabel="Precision",
        xlim=(0, 1),
        ylim=(0, 1.02),
    )
    for axes in (det, ranked):
        axes.grid(alpha=0.3)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())
