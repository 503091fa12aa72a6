"""A model folder: what it must hold, and what its files mean. See docs/models.md."""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from stddb.audio.clock import TICKS_PER_SECOND, to_ticks
from stddb.methods.suffix.keyword import Costs
from stddb.phonetics import english
from stddb.phonetics.costs import feature_costs
from stddb.phonetics.speller import Spelling
from stddb.runtime.arrays import Floats

FORMAT = 1
DESCRIPTION = "model.json"
NETWORK = "model.onnx"
STATISTICS = "statistics.npz"
LEXICON = "lexicon.txt"
GUESSER = "letter_to_sound.npz"
CALIBRATION = "calibration.json"
SCORER = "scorer.npz"
TUNING = "tuning.json"
HEADS = "heads.npz"  # for building the network, and for training on from it
FILES = (DESCRIPTION, NETWORK, STATISTICS, LEXICON, GUESSER, CALIBRATION, SCORER, TUNING)
MOST_PHONES = 255

Calibration = dict[str, dict[str, float]]  # for each kind of query, each feature's weight


@dataclass(frozen=True)
class Description:
    """The contents of ``model.json``."""

    frame_s: float
    name: str = "unnamed"
    input: str = "waveform"
    context_s: float = 2.0
    phones: tuple[str, ...] = ()
    spelling: Spelling = "letters"
    centred: bool = False
    window_s: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Description":
        """Parse a model's description. Raises ValueError with the cause."""
        fields = json.loads(text)
        _expect(isinstance(fields, dict), "it must hold one object")
        _expect(fields.get("format", FORMAT) == FORMAT, "it is for a newer stddb")
        _expect("frame_s" in fields, "'frame_s', the seconds between frames, is missing")
        known = {name: fields[name] for name in cls.__dataclass_fields__ if name in fields}
        phones = known.pop("phones", [])
        _expect(
            isinstance(phones, list)
            and all(isinstance(phone, str) and phone.split() == [phone] for phone in phones)
            and len(set(phones)) == len(phones) != 1
            and len(phones) <= MOST_PHONES,
            f"'phones' must list 2 to {MOST_PHONES} distinct names without spaces, silence first",
        )
        described = cls(phones=tuple(phones), **known)
        described._check()
        return described

    def _check(self) -> None:
        _expect(
            _is_number(self.frame_s, 0.01, 0.1)
            and abs(self.frame_s * TICKS_PER_SECOND - self.ticks_per_frame) < 1e-6,
            "'frame_s' must be one of 0.01, 0.02 ... 0.1",
        )
        _expect(
            self.window_s is None or _is_number(self.window_s, 1, 30),
            "'window_s' must be from 1 to 30",
        )
        _expect(_is_number(self.context_s, 0, 15), "'context_s' must be from 0 to 15")
        _expect(
            self.input in ("waveform", "log_mel", "whisper_mel"),
            "'input' must be waveform, log_mel or whisper_mel",
        )
        _expect(
            self.spelling in get_args(Spelling),
            "'spelling' must be english, letters, lexicon or universal",
        )
        _expect(
            self.spelling not in ("english", "universal")
            or set(english.PHONES[1:]) <= set(self.phones[1:]),
            f"{self.spelling} spelling needs all 39 ARPAbet phones in 'phones'",
        )

    @property
    def ticks_per_frame(self) -> int:
        return to_ticks(self.frame_s)


@dataclass(frozen=True)
class PhoneStatistics:
    """How a network's phones follow each other, and how it confuses them."""

    bigram: Floats
    costs: Costs

    @classmethod
    def parse(cls, data: bytes | None, phones: tuple[str, ...]) -> "PhoneStatistics":
        """Parse the statistics.

        Without data, every phone is as likely and costs come from features.
        """
        size = len(phones)
        if data is None:
            return cls(np.full((size, size), np.log(size)), feature_costs(phones))
        try:
            with np.load(io.BytesIO(data)) as arrays:
                bigram = arrays["bigram"]
                costs = Costs(*(arrays[name] for name in Costs._fields))
        except (KeyError, OSError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise ValueError("it is damaged") from error
        shapes = [array.shape for array in (bigram, *costs)]
        _expect(shapes == [(size, size)] * 2 + [(size,)] * 2, f"it is not for {size} phones")
        _expect(min(costs.deletion.min(), costs.insertion.min()) >= 1, "a gap must cost at least 1")
        return cls(bigram, costs)

    def save(self, path: Path) -> None:
        np.savez_compressed(path, bigram=self.bigram.astype(np.float32), **self.costs._asdict())


def parse_calibration(data: bytes | None) -> Calibration:
    """Parse a calibration file. Raises ValueError with the cause."""
    calibration = json.loads(data or b"{}")
    _expect(
        isinstance(calibration, dict)
        and all(isinstance(weights, dict) for weights in calibration.values())
        and all(
            _is_number(w, -1e6, 1e6) for weights in calibration.values() for w in weights.values()
        ),
        "it must hold objects of numbers",
    )
    return calibration


def _is_number(value: Any, least: float, most: float) -> bool:
    return isinstance(value, int | float) and least <= value <= most


def _expect(condition: bool, cause: str) -> None:
    if not condition:
        raise ValueError(cause)
