"""Keep the user's columns of ``words`` and ``phones``, whose rows are deleted and made again."""

import uuid
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager

from stddb.store.connection import Connection, literal, quoted

_PLACE = ("recording_id", "channel", "source", "start_s", "end_s")
_KEYS = {"words": (*_PLACE, "word", "speaker"), "phones": (*_PLACE, "phone")}


@contextmanager
def keeping_own_values(connection: Connection, recording_ids: Collection[str]) -> Iterator[None]:
    """Give the user's values back to each row that returns as it was. It needs a transaction."""
    with ExitStack() as kept:
        for table, key in _KEYS.items() if recording_ids else ():
            ours = {*key, "confidence"} if table == "words" else key
            if added := [name for name in connection.table(table).columns if name not in ours]:
                kept.enter_context(_keeping(connection, table, added, recording_ids))
        yield


@contextmanager
def _keeping(
    connection: Connection, table: str, added: list[str], recording_ids: Collection[str]
) -> Iterator[None]:
    names = ", ".join([*map(literal, recording_ids), "NULL"])
    old = f"stddb_old_{uuid.uuid4().hex}"
    connection.execute(f"CREATE TEMP TABLE {old} AS FROM {table} WHERE recording_id IN ({names})")
    yield
    values = ", ".join(f"{name} = {old}.{name}" for name in map(quoted, added))
    same = " AND ".join(f"{table}.{n} IS NOT DISTINCT FROM {old}.{n}" for n in _KEYS[table])
    connection.execute(f"UPDATE {table} SET {values} FROM {old} WHERE {same}; DROP TABLE {old}")
