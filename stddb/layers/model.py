"""A model, whether it is read from a folder or from the copy that a database keeps."""

import hashlib
import io
import threading
import zipfile
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from stddb.acoustic import model_files
from stddb.acoustic.model_files import Calibration, Description, PhoneStatistics
from stddb.acoustic.network import Network
from stddb.acoustic.tuning import Tuning
from stddb.errors import StddbError
from stddb.formats.lexicon import parse_lexicon
from stddb.formats.text import read_bytes, read_text
from stddb.models import catalogue
from stddb.phonetics.g2p import G2P
from stddb.phonetics.speller import Speller
from stddb.scoring.scorer import Scorer

_LARGEST_FILE = 2 << 30  # the most that one ONNX file can hold
_MOST_NETWORKS = 3

_loading = threading.Lock()
_networks: dict[Hashable, Network] = {}  # the latest to be used comes last


class Model:
    """Each part is read when first needed: a typed search never loads the network."""

    def __init__(
        self, origin: Path, read: Callable[[str], bytes | None], identity: Hashable = None
    ) -> None:
        """Models that have the same ``identity`` share one network, which is slow to load."""
        self._origin = origin
        self.read = read
        self.identity = identity
        self._network: Network | None = None

    def __str__(self) -> str:
        return str(self._origin)

    @classmethod
    def from_folder(cls, folder: Path) -> "Model":
        """Read and check all of a folder, so that no long work starts on a broken one."""
        if not folder.is_dir():
            raise StddbError(f"{folder}: no such model folder; 'stddb models' lists the named ones")
        files = {}
        for name in (*model_files.FILES, model_files.HEADS):
            path = folder / name
            is_text = name.endswith((".json", ".txt"))
            if path.exists():
                files[name] = (
                    read_text(path).encode() if is_text else read_bytes(path, _LARGEST_FILE)
                )
            elif name in (model_files.DESCRIPTION, model_files.NETWORK):
                raise StddbError(f"{folder}: the model folder has no {name}")
        model = cls(folder, files.get)
        _ = model.speller, model.calibration, model.scorer, model.tuning
        _ = model.description.phones and model.statistics
        with model.blaming(model_files.NETWORK):
            model.network.check()
        return model

    def files(self) -> dict[str, bytes]:
        return {name: data for name in model_files.FILES if (data := self.read(name))}

    @cached_property
    def description(self) -> Description:
        with self.blaming(model_files.DESCRIPTION):
            return Description.parse((self.read(model_files.DESCRIPTION) or b"").decode())

    @property
    def network(self) -> Network:
        if self._network is not None:
            return self._network
        with _loading, self.blaming(model_files.NETWORK):
            if self._network is None:
                self._network = _networks.pop(self.identity, None) or self._loaded()
                if self.identity is not None:
                    _networks[self.identity] = self._network
                    if len(_networks) > _MOST_NETWORKS:
                        del _networks[next(iter(_networks))]
            return self._network

    def _loaded(self) -> Network:
        onnx = self.read(model_files.NETWORK) or b""
        return Network(self.description, onnx, catalogue.speaker_head_for(onnx))

    @cached_property
    def statistics(self) -> PhoneStatistics:
        with self.blaming(model_files.STATISTICS):
            return PhoneStatistics.parse(self.read(model_files.STATISTICS), self.description.phones)

    @cached_property
    def calibration(self) -> Calibration:
        with self.blaming(model_files.CALIBRATION):
            return model_files.parse_calibration(self.read(model_files.CALIBRATION))

    @cached_property
    def tuning(self) -> Tuning:
        with self.blaming(model_files.TUNING):
            return Tuning.parse(self.read(model_files.TUNING), self.description.input)

    @cached_property
    def scorer(self) -> Scorer | None:
        with self.blaming(model_files.SCORER):
            return Scorer.parse(data) if (data := self.read(model_files.SCORER)) else None

    @cached_property
    def speller(self) -> Speller:
        """English, for the sake of word transcripts, if the model has no phones of its own."""
        if not self.description.phones:
            return Speller()
        guesser = None
        if data := self.read(model_files.GUESSER):
            with self.blaming(model_files.GUESSER):
                guesser = G2P.load(io.BytesIO(data))
        bare = Speller(self.description.phones, self.description.spelling, guesser=guesser)
        text = (self.read(model_files.LEXICON) or b"").decode()
        return bare.with_lexicon(
            parse_lexicon(self._origin / model_files.LEXICON, text, bare.parse)
        )

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.read(model_files.NETWORK) or b"").hexdigest()

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """Turn a fault in one of the model's files into a line that names it."""
        try:
            yield
        except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise StddbError(f"{self._origin / name}: {error}") from error
