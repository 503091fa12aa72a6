"""Run a model's ONNX network."""

import os
from functools import cache
from typing import Any

import numpy as np

from stddb.acoustic.int8_overflow import may_overflow, with_safe_weights
from stddb.acoustic.model_files import Description
from stddb.acoustic.speaker_head import SpeakerHead
from stddb.acoustic.windows import overlapping_windows
from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK
from stddb.errors import first_line
from stddb.features.log_mel import log_mel
from stddb.features.whisper_mel import in_sixes, whisper_mel
from stddb.phonetics.romanisation import ALPHABET
from stddb.runtime.arrays import Floats

EMBEDDING = "embedding"
HEADS = ("phone_logits", "spike_logits", "edge_logits", "letter_logits", "english_logits")
VOICE = "voice_embedding"
_SHORTEST_WAVEFORM = SAMPLE_RATE // 4  # strided convolutions fail on less than their reach
_FRAME_SLACK = 3


def open_session(onnx: bytes, *, shares_memory: bool = False) -> Any:
    """Open a graph to run on one thread. Raises ValueError with the cause.

    Args:
        shares_memory: with other such graphs, which run one after another.
    """
    # Or it would report to its maker. The variable must be set before it is imported.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    if shares_memory:
        _make_shared_arena()
        options.add_session_config_entry("session.use_env_allocators", "1")
        options.enable_mem_pattern = False
    try:
        if may_overflow():
            safe = with_safe_weights(onnx)
            options.add_session_config_entry("session.x64quantprecision", "0" if safe else "1")
            onnx = safe or onnx
        session = onnxruntime.InferenceSession(onnx, options, ["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise ValueError(f"it is not a whole ONNX model ({first_line(error)})") from error
    session.disable_fallback()
    session._model_bytes = None  # a second copy of the weights, kept only for that fallback
    return session


@cache
def _make_shared_arena() -> None:
    import onnxruntime as ort

    kind = ort.OrtAllocatorType.ORT_ARENA_ALLOCATOR
    memory = ort.OrtMemoryInfo("Cpu", kind, 0, ort.OrtMemType.DEFAULT)
    ort.create_and_register_allocator(memory, ort.OrtArenaCfg(0, -1, -1, -1))


class Network:
    """One thread a call; callers run several calls at once. Raises ValueError with the cause."""

    def __init__(
        self, description: Description, onnx: bytes, speaker_head: SpeakerHead | None = None
    ) -> None:
        self._description = description
        self.speaker_head = speaker_head
        self._session = open_session(speaker_head.attached_to(onnx) if speaker_head else onnx)
        inputs = self._session.get_inputs()
        if len(inputs) != 1:
            raise ValueError(f"it must have one input, not {len(inputs)}")
        self._input = inputs[0].name
        names = [output.name for output in self._session.get_outputs() if output.name != VOICE]
        others = sorted((name for name in names if name not in HEADS), key=EMBEDDING.__ne__)
        self._outputs = {head: head for head in HEADS if head in names and description.phones}
        if others:
            self._outputs[EMBEDDING] = others[0]
        if speaker_head:
            self._outputs[VOICE] = VOICE

    def run(self, samples: Floats) -> dict[str, Floats]:
        """Return each output by its role, shape (frames, width). The samples fill whole frames."""
        description = self._description
        if description.window_s is None:
            return self._run_window(samples)
        rows = samples[
            : len(samples) - len(samples) % (size := SAMPLES_PER_TICK * description.ticks_per_frame)
        ]
        rows = rows.reshape(-1, size)
        lengths = (
            round(seconds / description.frame_s)
            for seconds in (description.window_s, description.context_s)
        )
        parts = [
            (self._run_window(rows[start:end].ravel()), kept)
            for start, end, kept in overlapping_windows(rows.var(axis=1), *lengths)
        ]
        return {
            role: np.concatenate([outputs[role][kept] for outputs, kept in parts])
            for role in self._outputs
        }

    def _run_window(self, samples: Floats) -> dict[str, Floats]:
        frames = len(samples) // (SAMPLES_PER_TICK * self._description.ticks_per_frame)
        outputs = {role: output[0, :frames] for role, output in self._raw(samples).items()}
        return {
            role: np.pad(np.nan_to_num(output), ((0, frames - len(output)), (0, 0)), "edge")
            for role, output in outputs.items()
        }

    def check(self) -> None:
        """Try two lengths of noise, and compare what comes out with the description."""
        phones, step = self._description.phones, self._description.ticks_per_frame
        if not self._outputs or (phones and HEADS[0] not in self._outputs):
            raise ValueError(f"'phones' in model.json and an output named {HEADS[0]} go together")
        widths = dict(zip(HEADS, (len(phones), len(phones), 4, len(ALPHABET), 2), strict=True))
        for frames in (40, 100):
            noise = np.random.default_rng(0).normal(0, 0.1, frames * step * SAMPLES_PER_TICK)
            for role, output in self._raw(noise).items():
                width = widths.get(role)
                if (
                    output.ndim != 3
                    or output.shape[0] != 1
                    or abs(output.shape[1] - frames) > _FRAME_SLACK
                    or width not in (None, output.shape[2])
                ):
                    raise ValueError(
                        f"output {self._outputs[role]!r} has shape {output.shape}, but model.json "
                        f"implies (1, {frames}, {width or 'any'}); check 'frame_s' and 'phones'"
                    )

    def _raw(self, samples: Floats) -> dict[str, Floats]:
        if self._description.input == "log_mel":
            values = log_mel(samples)
        elif self._description.input == "whisper_mel":
            values = in_sixes(whisper_mel(samples))
        else:
            values = np.pad(samples, (0, max(0, _SHORTEST_WAVEFORM - len(samples))))
        try:
            feed = {self._input: values[None].astype(np.float32)}
            outputs = self._session.run(list(self._outputs.values()), feed)
        except Exception as error:
            raise ValueError(
                f"it fails on a float32 input of shape {(1, *values.shape)} ({first_line(error)})"
            ) from error
        return dict(zip(self._outputs, map(np.asarray, outputs), strict=True))
