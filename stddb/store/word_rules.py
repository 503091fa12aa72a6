"""Whether a database's words were split and read by the same rules as this stddb has."""

from pathlib import Path

from stddb.layers import lattices, voices
from stddb.phonetics import acronyms, normalisation, numbers, words
from stddb.runtime.source_digest import source_digest
from stddb.store import settings
from stddb.store.connection import Connection, scalar

_SETTING = "word_rules"
_INDEXED = """
    SELECT count(*) FROM stddb_index.spans JOIN stddb_index.shards USING (shard_id)
    WHERE layer = 'word_lattices'
"""


def has_our_rules(connection: Connection) -> bool:
    return settings.get(connection, _SETTING) == _digest()


def note_our_rules(connection: Connection) -> None:
    """Before words are indexed. Where other rules made some that stay, none is noted."""
    is_alike = has_our_rules(connection) or not scalar(connection, _INDEXED)
    settings.put(connection, _SETTING, _digest() if is_alike else None)


def _digest() -> str:
    modules = acronyms, lattices, normalisation, numbers, voices, words
    return source_digest(Path(module.__file__ or "") for module in modules)
