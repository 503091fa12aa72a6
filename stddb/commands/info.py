"""``stddb info``."""

import json
from enum import StrEnum
from typing import Annotated, Any

import typer

from stddb.commands.common import DatabasePath, Format, open_existing, print_rows


class InfoFormat(StrEnum):
    TABLE = "table"
    JSON = "json"


def info(
    db: DatabasePath,
    output_format: Annotated[InfoFormat, typer.Option("--format")] = InfoFormat.TABLE,
) -> None:
    """Show what a database holds and how it was indexed.

    Example: stddb info corpus.stddb
    """
    import pyarrow as pa

    with open_existing(db) as database:
        facts = database.info()
    if output_format == InfoFormat.JSON:
        print(json.dumps(facts, ensure_ascii=False))
        return
    layers = facts.pop("layers")
    for name, value in facts.items():
        print(f"{name.removesuffix('_s').replace('_', ' '):17}{_for_people(name, value)}")
    if layers:
        print()
        print_rows(pa.Table.from_pylist(layers), Format.TABLE)


def _for_people(name: str, value: Any) -> str:
    if value is None or value == []:
        return "none"
    if name == "frame_s":
        return f"{value * 1000:g} ms"
    if name.endswith("_s"):
        minutes, seconds = divmod(round(value), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return (
        (" " if name == "phones" else ", ").join(value) if isinstance(value, list) else str(value)
    )
