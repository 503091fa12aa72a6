"""``stddb evaluate``."""

import json
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from stddb.commands.common import Format, FormatOption, TierOption, log, opened, print_rows
from stddb.errors import StddbError
from stddb.search.options import COST_RATIO

if TYPE_CHECKING:
    from stddb.engine.base import Engine


def evaluate(
    reference: Annotated[
        Path, Option(metavar="FILE", help="A timed transcript, or a folder of them.")
    ],
    db: Annotated[
        Path | None, Argument(metavar="[DB]", help="The database file, or a folder of them.")
    ] = None,
    run: Annotated[str | None, Option(help="A run that 'search --save' kept.")] = None,
    terms: Annotated[
        Path | None, Option(metavar="FILE", help="A table of the terms, for its other columns.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Also by 'term', or a column of --terms or the metadata."),
    ] = None,
    tier: TierOption = None,
    kwslist: Annotated[Path | None, Option(metavar="FILE", help="NIST: the hits.")] = None,
    ecf: Annotated[Path | None, Option(metavar="FILE", help="NIST: the audio to score.")] = None,
    kwlist: Annotated[Path | None, Option(metavar="FILE", help="NIST: the terms.")] = None,
    cost_ratio: Annotated[
        float, Option(min=0, max=10**9, help="The beta of term-weighted value.")
    ] = COST_RATIO,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the curves: PNG, SVG or PDF.")
    ] = None,
    output_format: FormatOption = Format.TABLE,
) -> None:
    """Score a saved run, or NIST's files, against a reference.

    Example: stddb evaluate corpus.stddb --run may --reference words.ctm --by speaker
    """
    from stddb.engine import runs
    from stddb.evaluation import kwseval
    from stddb.evaluation.plot import check_plot
    from stddb.evaluation.plot import plot as draw

    if plot:
        check_plot(plot)
    if db and run is not None and not (kwslist or ecf or kwlist):
        with _opened(db) as engine:
            card = runs.evaluate(engine, run, reference, terms, tier or ())
    elif kwslist and ecf and kwlist and not (db or run or terms):
        card = kwseval.score_files(kwslist, ecf, kwlist, reference)
    else:
        raise StddbError("give either DB and --run, or --kwslist, --ecf and --kwlist")
    table = card.table(by or (), cost_ratio)
    if plot:
        draw(card.curves(), plot)
    if output_format != Format.JSON:
        print_rows(table if by else table.drop_columns(["by", "value"]), output_format)
        return
    whole, *groups = table.to_pylist()
    del whole["by"], whole["value"]
    print(json.dumps(whole | ({"groups": groups} if by else {}), ensure_ascii=False))


def _opened(path: Path) -> "closing[Engine]":
    """Open a database for reading, which is all that the figures need."""
    try:
        return opened(path, writable=True)
    except StddbError as error:
        engine = opened(path)
        log.warning("the verdicts are not saved (%s)", error)
        return engine
