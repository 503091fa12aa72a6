"""Clear away what is damaged, so that a rebuild can make it again."""

from collections.abc import Callable
from pathlib import Path

from stddb.errors import StddbError
from stddb.ingest import shard_writer
from stddb.layers.indexes import Hashing
from stddb.layers.model_choice import named_model
from stddb.layers.shard_rows import Layer, Piece
from stddb.models import catalogue
from stddb.runtime.progress import log
from stddb.store import recordings, settings, shards
from stddb.store.bundles import DamagedError, drop_bundle
from stddb.store.connection import Connection
from stddb.store.integrity import Damage, find_damage

_REMADE_TABLES = ("phones", "segments", "stddb_index.arcs", "stddb_index.turns")


def repair(connection: Connection, fail: Callable[[str], None], *, has_new_model: bool) -> bool:
    """Mend the index, and return whether anything was damaged."""
    seen: set[str] = set()
    # A second look, since tables are compared with the shards only once both can be read.
    for _ in range(2):
        if not (found := [damage for damage in find_damage(connection) if damage.line not in seen]):
            break
        seen.update(damage.line for damage in found)
        for damage in sorted(found, key=lambda damage: damage.shard_id is not None):
            if damage.table and damage.table not in _REMADE_TABLES:
                fail(f"{damage.line}; only a copy of the file can bring it back")
                continue
            log.info("mending: %s", damage.line)
            rescued = _whole_frames(connection, damage.shard_id)
            with settings.changing_index(connection):
                _clear(connection, damage, rescued, has_new_model)
                settings.begin_rebuild(connection)
    return bool(seen)


def _clear(
    connection: Connection, damage: Damage, rescued: list[Piece] | None, has_new_model: bool
) -> None:
    if damage.table:
        recordings.empty_table(connection, damage.table)
    elif damage.shard_id is not None:
        if rescued is None:
            recordings.forget_sound(connection, shards.recordings_in(connection, damage.shard_id))
        elif rescued:
            shard_writer.write_shards(connection, settings.read_settings(connection), rescued)
        shards.drop_shards(connection, [damage.shard_id])
    elif damage.bundle == "hashing":
        settings.write_hashing(connection, _hashing(connection))
    elif damage.bundle in ("model", "projection"):
        _restore_model(connection, damage, has_new_model)
    elif damage.bundle:
        drop_bundle(connection, damage.bundle)
    # Sound that can still be searched is not given up unless it can be heard again.
    known = recordings.read_recordings(connection)
    audible = [name for name in damage.unindexed if Path(known[name].path or "").is_file()]
    recordings.forget_sound(connection, audible)


def _whole_frames(connection: Connection, shard_id: int | None) -> list[Piece] | None:
    """Return the frames of a shard whose index alone is damaged; None, if they are lost."""
    if all(size.shard_id != shard_id for size in shards.shard_sizes(connection, Layer.SOUND)):
        return []
    try:
        pieces = shards.read_pieces(connection, Layer.SOUND, shard_id or 0)
    except DamagedError:
        return None
    kinds = set(settings.get(connection, "frame_kinds"))
    return pieces if all(piece.rows.keys() == kinds for piece in pieces) else None


def _hashing(connection: Connection) -> Hashing:
    """Make the hashing again.

    Its random choices are seeded, so their shapes are enough to make them again.
    """
    kind = settings.get(connection, "hashed_frames")
    width, permutations = settings.get(connection, "hashing_shape")
    return Hashing.draw(kind, width, permutations)


def _restore_model(connection: Connection, damage: Damage, has_new_model: bool) -> None:
    fingerprint = settings.get(connection, "front_end")["model"]
    named = map(named_model, filter(catalogue.is_ready, catalogue.MODELS))
    if same := next((model for model in named if model.fingerprint == fingerprint), None):
        settings.write_model(connection, same.files())
    elif has_new_model:
        drop_bundle(connection, damage.bundle or "")
    else:
        raise StddbError(f"{damage.line}; give its name or folder to 'stddb reindex --model'")
