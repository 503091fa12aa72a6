"""An overview of a database."""

from typing import Any

from stddb.store.connection import Connection, scalar
from stddb.store.metadata import metadata_columns
from stddb.store.settings import read_settings


def summary(connection: Connection) -> dict[str, Any]:
    settings = read_settings(connection)
    front_end, hashing = settings.front_end, settings.hashing
    model = front_end.model if front_end else None
    return {
        "format": scalar(connection, "SELECT max(version) FROM stddb_index.migrations"),
        "recordings": scalar(connection, "SELECT count(*) FROM recordings"),
        "duration_s": scalar(connection, "SELECT sum(duration_s) FROM recordings") or 0.0,
        "speech_s": scalar(connection, "SELECT sum(end_s - start_s) FROM segments") or 0.0,
        "metadata": metadata_columns(connection),
        "model": model.description.name if model else None,
        "phones": list(settings.speller.phones[1:]),
        "lexicon_words": len(settings.lexicon),
        "frame_s": front_end.frame_ms / 1000 if front_end else None,
        "hashed_features": hashing.kind if hashing else None,
        "permutations": len(hashing.permutations) if hashing else None,
        "lattice_density": settings.lattice_density if front_end and front_end.has_phones else None,
        "layers": connection.sql("FROM index_status").to_arrow_table().to_pylist(),
        "terms": scalar(connection, "SELECT count(*) FROM terms"),
        "runs": scalar(connection, "SELECT list(run ORDER BY run) FROM runs") or [],
    }
