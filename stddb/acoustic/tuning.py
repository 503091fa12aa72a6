"""The constants of a search that were tuned for one model: its ``tuning.json``."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

_KINDS = "embedding", "phone_posteriors", "mfcc", "gaussian_posteriors"
_SUBSYSTEMS = (*_KINDS, "decoded phones", "word edges")


def _by_name(names: tuple[str, ...], *values: float) -> Any:
    return field(default_factory=lambda: dict(zip(names, values, strict=True)))


@dataclass(frozen=True)
class Tuning:
    """docs/models.md describes the fields. A model's calibration assumes their values."""

    edit_weight: float = 3.0
    dummy_nats: float = 1.5
    entering_nats: float = 6.5
    gain_per_phone: float = 0.9
    least_decoded_logit: float = -6.0
    feedback_weight: float = 4.0
    context_weight: float = 0.15
    shortest_example_s: float = 0.0
    warp_penalties: dict[str, float] = _by_name(_KINDS, 0.2, 0.5, 0.35, 2.0)
    familiar_weights: dict[str, float] = _by_name(_SUBSYSTEMS, 1.0, 0.3, 0.05, 0.03, 0.8, 0.3)
    foreign_weights: dict[str, float] = _by_name(_SUBSYSTEMS, 1.0, 0.02, 0.6, 0.2, 0.0, 0.0)
    familiar_frame_cost: float = 0.37
    foreign_frame_cost: float = 0.6
    cohort_weight: float = 0.1
    spoken_offset: float = -0.5

    @classmethod
    def parse(cls, data: bytes | None, model_input: str) -> "Tuning":
        """Read a file over the defaults for that kind of model. Raise ValueError with the cause."""
        values = asdict(tuning := cls())
        if model_input == "whisper_mel":  # its heads are surer, and it hears a lone word poorly
            values |= {"shortest_example_s": 2.4, "familiar_frame_cost": 0.22}
            values |= {"foreign_frame_cost": 0.42}
            values["familiar_weights"]["word edges"] = 0.9
        return replace(tuning, **_overlaid(values, json.loads(data or b"{}"), "it"))

    def weight(self, subsystem: str, familiarity: float) -> float:
        """Return a subsystem's weight in speech that the network knows that well, from 0 to 1."""
        familiar, foreign = self.familiar_weights[subsystem], self.foreign_weights[subsystem]
        return familiarity * familiar + (1 - familiarity) * foreign

    def serialised(self) -> str:
        return json.dumps(asdict(self), indent=1) + "\n"


def _overlaid(default: Any, given: Any, name: str) -> Any:
    if not isinstance(default, dict):
        least = -100 if default < 0 else 0
        if not (isinstance(given, int | float) and least <= given <= 100):
            raise ValueError(f"{name} must be a number from {least} to 100")
        return float(given)
    if not (isinstance(given, dict) and given.keys() <= default.keys()):
        raise ValueError(f"{name} must hold an object with some of {', '.join(default)}")
    return default | {key: _overlaid(default[key], v, repr(key)) for key, v in given.items()}
