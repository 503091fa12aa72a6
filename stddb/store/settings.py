"""Read and write the settings of the layers, the model among them."""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from stddb.arrays import Floats
from stddb.features.mfcc import MfccSettings
from stddb.layers.front_end import FrontEnd
from stddb.layers.indexes import Hashing
from stddb.layers.model import Model
from stddb.layers.settings import Settings
from stddb.phonetics.speller import Lexicon
from stddb.recognizers import model_files
from stddb.recognizers.phone_lattice import DEFAULT_DENSITY
from stddb.store.bundles import drop_bundle, read_array, write_bundle
from stddb.store.connection import Connection, scalar, transaction

Borrow = Callable[[], AbstractContextManager[Connection]]


def get(connection: Connection, name: str) -> Any:
    value = scalar(connection, "SELECT value FROM stddb_index.settings WHERE name = ?", name)
    return None if value is None else json.loads(value)


def put(connection: Connection, name: str, value: Any) -> None:
    query = "INSERT OR REPLACE INTO stddb_index.settings VALUES (?, ?)"
    connection.execute(query, [name, json.dumps(value)])


@contextmanager
def changing_index(connection: Connection) -> Iterator[None]:
    """A transaction after which searches drop what they have cached."""
    with transaction(connection):
        put(connection, "generation", get(connection, "generation") + 1)
        yield


def read_settings(connection: Connection, borrow: Borrow | None = None) -> Settings:
    """The model's files are read when first needed, through ``borrow`` if it is given."""
    return Settings(
        _read_front_end(connection, borrow or (lambda: nullcontext(connection))),
        tuple(get(connection, "frame_kinds") or ()),
        _read_hashing(connection),
        read_array(connection, "gaussian", "weights"),
        {word: list(map(tuple, said)) for word, said in (get(connection, "lexicon") or {}).items()},
        get(connection, "lattice_density") or DEFAULT_DENSITY,
    )


def write_sound_settings(connection: Connection, settings: Settings) -> None:
    """Whatever was learnt from the frames of an earlier front end goes with it."""
    front_end, hashing = settings.front_end, settings.hashing
    if front_end is None or hashing is None:
        raise ValueError("the sound layer has no settings yet")
    for bundle in ("model", "projection", "hashing", "gaussian"):
        drop_bundle(connection, bundle)
    put(connection, "gaussian", None)
    model = front_end.model
    if model is not None:
        files = {name: model.read(name) for name in model_files.FILES}
        arrays = {name: np.frombuffer(data, np.uint8) for name, data in files.items() if data}
        write_bundle(connection, "model", arrays)
    if front_end.projection is not None:
        write_bundle(connection, "projection", {"matrix": front_end.projection})
    described = {"mfcc": asdict(front_end.mfcc_settings), "model": model and model.fingerprint}
    put(connection, "front_end", described)
    put(connection, "frame_kinds", settings.frame_kinds)
    write_hashing(connection, hashing)
    write_lattice_density(connection, settings.lattice_density)


def write_hashing(connection: Connection, hashing: Hashing) -> None:
    put(connection, "hashed_frames", hashing.kind)
    arrays = {"hyperplanes": hashing.hyperplanes, "permutations": hashing.permutations}
    write_bundle(connection, "hashing", arrays)


def write_gaussian(connection: Connection, weights: Floats, corpus_frames: int) -> None:
    put(connection, "gaussian", {"corpus_frames": corpus_frames})
    write_bundle(connection, "gaussian", {"weights": weights})


def frames_at_last_fit(connection: Connection) -> int:
    return int((get(connection, "gaussian") or {}).get("corpus_frames", 0))


def write_lattice_density(connection: Connection, density: float) -> None:
    put(connection, "lattice_density", density)


def write_lexicon(connection: Connection, lexicon: Lexicon) -> None:
    put(connection, "lexicon", lexicon)


def _read_front_end(connection: Connection, borrow: Borrow) -> FrontEnd | None:
    def read_file(name: str) -> bytes | None:
        with borrow() as lent:
            data = read_array(lent, "model", name)
        return None if data is None else data.tobytes()

    if (described := get(connection, "front_end")) is None:
        return None
    return FrontEnd(
        Model(Path("the database's model"), read_file) if described["model"] else None,
        MfccSettings(**described["mfcc"]),
        read_array(connection, "projection", "matrix"),
    )


def _read_hashing(connection: Connection) -> Hashing | None:
    hyperplanes = read_array(connection, "hashing", "hyperplanes")
    permutations = read_array(connection, "hashing", "permutations")
    if hyperplanes is None or permutations is None:
        return None
    return Hashing(get(connection, "hashed_frames"), hyperplanes, permutations)
