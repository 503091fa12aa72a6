"""Run a model's ONNX network."""

import os

import numpy as np

from stddb.arrays import Floats
from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK
from stddb.errors import first_line
from stddb.features.log_mel import log_mel
from stddb.recognizers.model_files import Description

EMBEDDING = "embedding"
HEADS = ("phone_logits", "spike_logits", "edge_logits")
_SHORTEST_WAVEFORM = SAMPLE_RATE // 4  # strided convolutions fail on less than their reach
_FRAME_SLACK = 3


class Network:
    """One thread a call; callers run several calls at once. Raises ValueError with the cause."""

    def __init__(self, description: Description, onnx: bytes) -> None:
        # Or it would report to its maker. The variable must be set before it is imported.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        self._description = description
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(onnx, options, ["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise ValueError(f"it is not a whole ONNX model ({first_line(error)})") from error
        inputs = self._session.get_inputs()
        if len(inputs) != 1:
            raise ValueError(f"it must have one input, not {len(inputs)}")
        self._input = inputs[0].name
        names = [output.name for output in self._session.get_outputs()]
        others = sorted((name for name in names if name not in HEADS), key=EMBEDDING.__ne__)
        self._outputs = {head: head for head in HEADS if head in names and description.phones}
        if others:
            self._outputs[EMBEDDING] = others[0]

    def run(self, samples: Floats) -> dict[str, Floats]:
        """Each output by its role, shape (frames, width). The samples fill whole frames."""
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
        widths = dict(zip(HEADS, (len(phones), len(phones), 4), strict=True))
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
