"""``info`` and ``check`` of an archive."""

from collections.abc import Callable
from typing import Any

from stddb.archive.catalogue import Catalogue, Cataloguer
from stddb.archive.members import Call, Runner
from stddb.errors import StddbError
from stddb.layers.shard_rows import Layer
from stddb.store import summary as of_one
from stddb.store.integrity import find_faults
from stddb.store.member_names import DATABASE
from stddb.store.reader import Reader

_COUNTS = {"recordings", "duration_s", "speech_s", "terms", "entries", "shards", "bytes"}
_NAMES = {"metadata", "runs", "sources"}
_LISTED = ("format", "model", "recordings", "duration_s")


def summary(catalogue: Catalogue, runner: Runner, fail: Callable[[str], None]) -> dict[str, Any]:
    """Return the keys of one database's, and ``databases``.

    A setting that differs among them is None.
    """
    calls = [Call(catalogue.members[name]) for name in catalogue.entries]
    found = {}
    for name, facts in zip(catalogue.entries, runner.each(_summary, None, calls), strict=True):
        if isinstance(facts, StddbError):
            fail(str(facts))
        else:
            found[name] = facts
    if not found:
        raise StddbError("none of the archive's files could be read")
    layers = [layer for facts in found.values() for layer in facts["layers"]]
    by_layer = ([row for row in layers if row["layer"] == name] for name in Layer)
    return _combined(list(found.values())) | {
        "layers": [_combined(rows) for rows in by_layer if rows],
        "databases": [
            {DATABASE: name} | {key: facts[key] for key in _LISTED} for name, facts in found.items()
        ],
    }


def faults(cataloguer: Cataloguer, runner: Runner) -> list[str]:
    members, lines = cataloguer.members()
    calls = [Call(member) for member in members.values()]
    for member, reply in zip(members.values(), runner.each(_faults, None, calls), strict=True):
        lines += (
            [str(reply)]
            if isinstance(reply, StddbError)
            else [f"{member.path}: {f}" for f in reply]
        )
    return lines


def _combined(rows: list[dict[str, Any]]) -> dict[str, Any]:
    def value(key: str, values: list[Any]) -> Any:
        if key in _COUNTS:
            return sum(values)
        if key in _NAMES:
            return list(dict.fromkeys(name for listed in values for name in listed))
        return values[0] if values.count(values[0]) == len(values) else None

    return {key: value(key, [row[key] for row in rows]) for key in rows[0]}


def _summary(reader: Reader, *_: None) -> dict[str, Any]:
    with reader.borrow() as connection:
        return of_one.summary(connection)


def _faults(reader: Reader, *_: None) -> list[str]:
    with reader.borrow() as connection:
        return find_faults(reader, connection)
