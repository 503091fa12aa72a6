"""Make clean speech sound like other voices, rooms, lines and codecs.

It is all done on mel spectra, (batch, ticks, bands), where it costs a small share of a training
step and is new every time.
"""

import torch
from torch import Tensor
from torch.nn import functional

from stddb.features.log_mel import BANDS, band_centres_hz

_CENTRES_HZ = torch.tensor(band_centres_hz(), dtype=torch.float32)
_NATS_PER_DB = 0.2303


def augment(spectra: Tensor) -> Tensor:
    power = (_change_voice(spectra) + _smooth_curves(len(spectra), 5) * 3 * _NATS_PER_DB).exp()
    for share, effect in ((0.2, _reverberate), (0.35, _add_noise), (0.25, _limit_band)):
        chosen = torch.randperm(len(power))[: round(share * len(power))]
        if len(chosen):
            power[chosen] = effect(power[chosen])
    return _mask(_code_coarsely((power + 1e-7).log()))


def _uniform(count: int, low: float, high: float) -> Tensor:
    return torch.empty(count, 1, 1).uniform_(low, high)


def _smooth_curves(count: int, knots: int, length: int = BANDS) -> Tensor:
    return functional.interpolate(
        torch.randn(count, 1, knots), length, mode="linear", align_corners=True
    )


def _change_voice(spectra: Tensor) -> Tensor:
    """Scale the frequencies, as a longer or shorter vocal tract does."""
    count = len(spectra)
    scale = (_uniform(count, -0.12, 0.12) + 0.02 * _smooth_curves(count, 4)).exp()
    mels = (_CENTRES_HZ / 700).log1p()
    source = ((_CENTRES_HZ * scale / 700).log1p() - mels[0]) / (mels[1] - mels[0])
    distance = source.clamp(0, BANDS - 1) - torch.arange(BANDS)[:, None]
    return spectra @ (1 - distance.abs()).clamp(min=0)


def _reverberate(power: Tensor) -> Tensor:
    count, ticks, _ = power.shape
    delay = torch.arange(ticks)[:, None] - torch.arange(ticks)
    decay = 13.8 / _uniform(count, 15, 80)  # 60 dB in 0.15 to 0.8 s
    echoes = (-decay * delay.clamp(min=0)).clamp(min=-30).exp() * decay * (delay > 1)
    tail = (echoes @ power) * (0.4 * torch.randn_like(power)).exp()
    return power + tail * (_uniform(count, -15, 2) * _NATS_PER_DB).exp()


def _add_noise(power: Tensor) -> Tensor:
    """Coloured noise that drifts in level, or the babble of the other crops."""
    count, ticks, _ = power.shape
    speech = power.mean(dim=1, keepdim=True)
    colour = (speech + 1e-6).log() * _uniform(count, 0, 1) + 1.2 * _smooth_curves(count, 8)
    drift = _smooth_curves(count, 12, ticks).transpose(1, 2) * _uniform(count, 0, 0.8)
    noise = (colour + drift + torch.randn_like(power) * torch.linspace(0.9, 0.4, BANDS)).exp()
    babble = power.roll(1, 0).flip(1) + power.roll(2, 0) + power.roll(3, 0).flip(1)
    noise = torch.where(_uniform(count, 0, 1) < 0.2, babble, noise)
    gain = speech.mean(dim=2, keepdim=True) / noise.mean(dim=(1, 2), keepdim=True)
    return power + noise * gain * (-_uniform(count, 8, 35) * _NATS_PER_DB).exp()


def _limit_band(power: Tensor) -> Tensor:
    """A telephone line, or the gentler cut of a low sample rate or bit rate."""
    count = len(power)
    telephone = _uniform(count, 0, 1) < 0.6
    low = torch.where(telephone, _uniform(count, 100, 350), _uniform(count, 20, 150))
    high = torch.where(telephone, _uniform(count, 3300, 3900), _uniform(count, 3700, 7500))
    below = (low / _CENTRES_HZ) ** _uniform(count, 4, 16)
    above = (_CENTRES_HZ / high).clamp(max=1.5) ** _uniform(count, 30, 120)
    return power / (1 + below + above)


def _code_coarsely(spectra: Tensor) -> Tensor:
    """A codec short of bits rounds each band's level and drops what is far below the peak."""
    chosen = torch.randperm(len(spectra))[: len(spectra) // 8]
    step = _uniform(len(chosen), 0.3, 1.2)
    rounded = (spectra[chosen] / step).round() * step
    audible = rounded.amax(dim=2, keepdim=True) - _uniform(len(chosen), 6, 10)
    spectra[chosen] = torch.where(rounded < audible, rounded - 2, rounded)
    return spectra


def _mask(spectra: Tensor) -> Tensor:
    count, ticks, _ = spectra.shape

    def stripes(length: int, number: int, widest: int) -> Tensor:
        starts = torch.rand(count, number, 1) * length
        offsets = torch.arange(length) - starts
        return ((offsets >= 0) & (offsets < torch.rand(count, number, 1) * widest)).any(dim=1)

    hidden = stripes(ticks, ticks // 100, 10)[:, :, None] | stripes(BANDS, 2, 8)[:, None, :]
    return torch.where(hidden, spectra.mean(dim=1, keepdim=True), spectra)
