"""What a search must know of a member. A copy in its cache saves opening the database."""

import hashlib
import json
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.errors import StddbError
from stddb.formats.tables.judgments import Judgment
from stddb.runtime.atomic_write import replacing
from stddb.store import settings
from stddb.store.bundles import Header
from stddb.store.cache import SNAPSHOT, ArrayCache
from stddb.store.channels import doubled_recordings
from stddb.store.connection import Connection, log_of, transaction
from stddb.store.judgments import read_judgments
from stddb.store.layout import Layout

_VERSION = 3
_SETTLED_S = 3.0  # some file systems keep times to two seconds, and would hide a second change
_SHARED_SETTINGS = "front_end", "frame_kinds", "hashed_frames", "lexicon"
_SHARED_BUNDLES = "model", "projection", "hashing"


class Snapshot(NamedTuple):
    stamp: object  # of the file that it shows
    kind: str  # members that have the same can be searched as one corpus
    judgments: list[Judgment]
    layout: Layout
    recordings: pa.Table
    doubled: list[str]

    @classmethod
    def read(cls, connection: Connection, stamp: object) -> "Snapshot":
        with transaction(connection):
            layout = Layout.read(connection)
            judgments = read_judgments(connection)
            values = [settings.get(connection, name) for name in _SHARED_SETTINGS]
            recordings = connection.table("recordings").to_arrow_table()
            doubled = doubled_recordings(connection)
        arrays = [sorted(layout.headers.get(bundle, {}).values()) for bundle in _SHARED_BUNDLES]
        live = set(np.unique(layout.spans[0]).tolist())
        layers = sorted({layer for shard, layer in layout.shards if shard in live})
        model = values, [[h.crc32 for h in headers] for headers in arrays]
        digest = hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest()
        kind = f"{digest} {layers} {'gaussian' in layout.headers}"
        return cls(stamp, kind, judgments, layout, recordings, doubled)

    @classmethod
    def load(cls, database: Path, stamp: object) -> "Snapshot | None":
        """Return None unless the cache has a whole one of the file as it is now."""
        for folder in ArrayCache(database).folders:
            with (
                suppress(OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile),
                zipfile.ZipFile(folder / SNAPSHOT) as saved,
            ):
                if saved.read("stamp") == repr((_VERSION, stamp)).encode():
                    return cls._parsed(saved, stamp)
        return None

    def save(self, database: Path) -> None:
        if log_of(database).exists() or time.time() < database.stat().st_mtime + _SETTLED_S:
            return
        with pa.ipc.new_stream(stream := pa.BufferOutputStream(), self.recordings.schema) as writer:
            writer.write_table(self.recordings)
        layout = self.layout._asdict() | {"spans": None}
        described = self.kind, self.judgments, layout, self.doubled
        for folder in ArrayCache(database).folders:
            with suppress(StddbError):
                with replacing(folder / SNAPSHOT) as file, zipfile.ZipFile(file, "w") as saved:
                    saved.writestr("stamp", repr((_VERSION, self.stamp)))
                    saved.writestr("described", json.dumps(described))
                    saved.writestr("spans", self.layout.spans.astype("<i8").tobytes())
                    saved.writestr("recordings", stream.getvalue().to_pybytes())
                return

    @classmethod
    def _parsed(cls, saved: zipfile.ZipFile, stamp: object) -> "Snapshot":
        kind, judgments, described, doubled = json.loads(saved.read("described"))
        listed = Layout(**described)
        layout = listed._replace(
            tracks=[(name, channel) for name, channel in listed.tracks],
            word_sources={int(track): sources for track, sources in listed.word_sources.items()},
            spans=np.frombuffer(saved.read("spans"), "<i8").reshape(5, -1).copy(),
            headers={
                bundle: {name: Header._make(header) for name, header in headers.items()}
                for bundle, headers in listed.headers.items()
            },
        )
        recordings = pa.ipc.open_stream(saved.read("recordings")).read_all()
        return cls(stamp, kind, list(map(Judgment._make, judgments)), layout, recordings, doubled)
