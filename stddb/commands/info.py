"""``stddb info``."""

import json
from enum import StrEnum
from typing import Annotated, Any

import typer

from stddb.commands.common import DatabaseOrArchive, Format, open_existing, print_rows


class InfoFormat(StrEnum):
    TABLE = "table"
    JSON = "json"


def info(
    db: DatabaseOrArchive,
    output_format: Annotated[InfoFormat, typer.Option("--format")] = InfoFormat.TABLE,
) -> None:
    """Show what a database holds and how it was indexed.

    Example: stddb info corpus.stddb
    """
    with open_existing(db) as database:
        facts = database.info()
    if output_format == InfoFormat.JSON:
        print(json.dumps(facts, ensure_ascii=False))
    else:
        _print_for_people(facts)
    raise typer.Exit(int(bool(database.failures)))


def _print_for_people(facts: dict[str, Any]) -> None:
    import pyarrow as pa

    tables = [facts.pop(name, None) for name in ("layers", "databases")]
    for name, value in facts.items():
        text = "none, or various" if value is None and tables[1] else _for_people(name, value)
        print(f"{name.removesuffix('_s').replace('_', ' '):17}{text}")
    for rows in filter(None, tables):
        print()
        print_rows(pa.Table.from_pylist(rows), Format.TABLE)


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
