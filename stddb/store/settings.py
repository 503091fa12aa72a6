"""Read and write the settings of the layers, the model among them."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from stddb.acoustic.model_files import TUNING
from stddb.acoustic.phone_lattice import DEFAULT_DENSITY
from stddb.features.mfcc import MfccSettings
from stddb.layers.front_end import FrontEnd
from stddb.layers.indexes import Hashing
from stddb.layers.model import Model
from stddb.layers.settings import Settings
from stddb.phonetics.speller import Lexicon
from stddb.runtime.arrays import Array, Floats
from stddb.store.bundles import Header, drop_bundle, read_array, read_headers, write_bundle
from stddb.store.connection import Connection, release_memory, scalar, transaction

Fetch = Callable[[Header], Array]


def get(connection: Connection, name: str) -> Any:
    value = scalar(connection, "SELECT value FROM stddb_index.settings WHERE name = ?", name)
    return None if value is None else json.loads(value)


def put(connection: Connection, name: str, value: Any) -> None:
    query = "INSERT OR REPLACE INTO stddb_index.settings VALUES (?, ?)"
    connection.execute(query, [name, json.dumps(value)])


@contextmanager
def changing_index(connection: Connection) -> Iterator[None]:
    """Give a transaction after which searches drop what they have cached."""
    with transaction(connection):
        connection.execute(
            "UPDATE stddb_index.settings SET value = value::BIGINT + 1 WHERE name = 'generation'"
        )
        yield
    release_memory(connection)


def last_shard(connection: Connection) -> int:
    return int(get(connection, "last_shard") or 0)


def begin_rebuild(connection: Connection, asked: Any = None) -> None:
    """Note that a rebuild has begun.

    Every shard of sound so far is stale: what was made from its frames must be made again.
    """
    put(connection, "rebuild", {"through_shard": last_shard(connection), "asked": asked})


def unfinished_rebuild(connection: Connection) -> tuple[int, Any]:
    """Return the last stale shard, or 0; and what was asked."""
    rebuild = get(connection, "rebuild")
    return (rebuild["through_shard"], rebuild["asked"]) if rebuild else (0, None)


def end_rebuild(connection: Connection) -> None:
    connection.execute("DELETE FROM stddb_index.settings WHERE name = 'rebuild'")


def read_settings(connection: Connection, fetch_later: Fetch | None = None) -> Settings:
    """Read the settings.

    The model's files are read when first needed, by ``fetch_later`` if it is given.
    """
    rows = connection.execute("SELECT name, value FROM stddb_index.settings").fetchall()
    values = {name: json.loads(value) for name, value in rows}
    headers = read_headers(connection)

    def array(bundle: str, name: str) -> Array | None:
        header = headers.get(bundle, {}).get(name)
        return header and read_array(connection, header)

    front_end = hashing = None
    if described := values.get("front_end"):
        fetch = fetch_later or _from_any_thread(connection)
        model = described["model"] and _model(described["model"], headers.get("model", {}), fetch)
        front_end = FrontEnd(
            model, MfccSettings(**described["mfcc"]), array("projection", "matrix")
        )
    hyperplanes, permutations = array("hashing", "hyperplanes"), array("hashing", "permutations")
    if hyperplanes is not None and permutations is not None:
        hashing = Hashing(values["hashed_frames"], hyperplanes, permutations)
    return Settings(
        front_end,
        tuple(values.get("frame_kinds") or ()),
        hashing,
        array("gaussian", "weights"),
        {word: list(map(tuple, said)) for word, said in (values.get("lexicon") or {}).items()},
        values.get("lattice_density") or DEFAULT_DENSITY,
    )


def write_sound_settings(connection: Connection, settings: Settings) -> None:
    """Store the settings of sound.

    Whatever was learnt from the frames of an earlier front end goes with it.
    """
    front_end, hashing = settings.front_end, settings.hashing
    if front_end is None or hashing is None:
        raise ValueError("the sound layer has no settings yet")
    model = front_end.model
    files = model and model.files()  # first, since they may be the very ones that are dropped
    for bundle in ("model", "projection", "hashing", "gaussian"):
        drop_bundle(connection, bundle)
    expire_gaussian(connection)
    if files:
        write_model(connection, files)
    if front_end.projection is not None:
        write_bundle(connection, "projection", {"matrix": front_end.projection})
    described = {"mfcc": asdict(front_end.mfcc_settings), "model": model and model.fingerprint}
    put(connection, "front_end", described)
    put(connection, "frame_kinds", settings.frame_kinds)
    write_hashing(connection, hashing)
    write_lattice_density(connection, settings.lattice_density)


def write_model(connection: Connection, files: dict[str, bytes]) -> None:
    arrays = {name: np.frombuffer(data, np.uint8) for name, data in files.items()}
    write_bundle(connection, "model", arrays)


def write_hashing(connection: Connection, hashing: Hashing) -> None:
    put(connection, "hashed_frames", hashing.kind)
    put(connection, "hashing_shape", [len(hashing.hyperplanes), len(hashing.permutations)])
    arrays = {"hyperplanes": hashing.hyperplanes, "permutations": hashing.permutations}
    write_bundle(connection, "hashing", arrays)


def write_gaussian(connection: Connection, weights: Floats, corpus_frames: int) -> None:
    put(connection, "gaussian", {"corpus_frames": corpus_frames})
    write_bundle(connection, "gaussian", {"weights": weights})


def expire_gaussian(connection: Connection) -> None:
    put(connection, "gaussian", None)


def frames_at_last_fit(connection: Connection) -> int:
    return int((get(connection, "gaussian") or {}).get("corpus_frames", 0))


def write_lattice_density(connection: Connection, density: float) -> None:
    put(connection, "lattice_density", density)


def write_lexicon(connection: Connection, lexicon: Lexicon) -> None:
    put(connection, "lexicon", lexicon)


def _from_any_thread(connection: Connection) -> Fetch:
    """A connection refuses a second call at once, so other threads get one of their own."""
    owner = threading.get_ident()

    def fetch(header: Header) -> Array:
        if threading.get_ident() == owner:
            return read_array(connection, header)
        with connection.cursor() as cursor:
            return read_array(cursor, header)

    return fetch


def _model(fingerprint: str, headers: dict[str, Header], fetch: Fetch) -> Model:
    return Model(
        Path("the database's model"),
        lambda name: fetch(headers[name]).tobytes() if name in headers else None,
        (fingerprint, *(header.crc32 for name, header in headers.items() if name != TUNING)),
    )
