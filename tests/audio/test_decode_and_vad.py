"""Real files of each kind, and finding the speech in them."""

import av
import numpy as np
import pytest
import python_speech_features
import soxr
from conftest import RATE, add_mono_stream, save, silence, speech
from scipy.signal import correlate

from stddb.audio.decode import open_audio
from stddb.audio.speech import read_example, survey
from stddb.errors import StddbError
from stddb.features.mfcc import MfccSettings, mfcc

SAID = speech("sea/keeper")


def decoded(path):
    return np.concatenate(list(open_audio(path).blocks()))


def segments(path):
    return survey(open_audio(path), 3).segments


def encode(path, codec, samples, rate, *, video=False):
    with av.open(str(path), "w") as container:
        pictures = container.add_stream("mpeg4", rate=5, width=32, height=32) if video else None
        if codec:
            stream = add_mono_stream(container, codec, rate)
            frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
            frame.sample_rate, frame.pts = rate, 0
            container.mux([*stream.encode(frame), *stream.encode()])
        if pictures:
            picture = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8), format="rgb24")
            container.mux([*pictures.encode(picture), *pictures.encode()])
    return path


def assert_is_the_sentence(path):
    samples = decoded(path)[:, 0]
    products = correlate(samples, SAID)
    assert abs(products.argmax() - (len(SAID) - 1)) < 0.03 * RATE
    assert products.max() / np.linalg.norm(samples) / np.linalg.norm(SAID) > 0.9


@pytest.mark.parametrize(
    ("name", "rate", "kind", "subtype"),
    [
        ("a.wav", 8000, "WAV", "ULAW"),
        ("a.wav", 44100, "WAV", "PCM_16"),
        ("a.wav", 96000, "WAV", "PCM_24"),
        ("a.wav", 11025, "WAV", "FLOAT"),
        ("a.flac", 48000, "FLAC", "PCM_16"),
        ("a.mp3", 22050, "MP3", "MPEG_LAYER_III"),
        ("a.ogg", 32000, "OGG", "VORBIS"),
        ("a.opus", 48000, "OGG", "OPUS"),
        ("a.sph", 16000, "NIST", "PCM_16"),
        ("really flac: 'a'.WAV", 16000, "FLAC", "PCM_16"),
    ],
)
def test_sound_files_decode_in_time(tmp_path, name, rate, kind, subtype):
    samples = soxr.resample(SAID, RATE, rate)
    assert_is_the_sentence(save(tmp_path / name, samples, rate, format=kind, subtype=subtype))


@pytest.mark.parametrize(("name", "video"), [("a.m4a", False), ("a.mp4", True), ("a.mkv", True)])
def test_m4a_and_the_sound_of_video_decode_in_time(tmp_path, name, video):
    samples = soxr.resample(SAID, RATE, 48000)
    assert_is_the_sentence(encode(tmp_path / name, "aac", samples, 48000, video=video))


def test_unusable_files_are_named_with_the_cause(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.mp3").write_text("not sound\n" * 50)
    save(tmp_path / "slow.wav", SAID, 4000)
    encode(tmp_path / "mute.mp4", None, None, None, video=True)
    causes = {
        "empty.wav": "empty",
        "text.mp3": "not a readable",
        "slow.wav": "4000 Hz",
        "mute.mp4": "no sound track",
    }
    for name, cause in causes.items():
        with pytest.raises(StddbError, match=f"{name}: .*{cause}"):
            segments(tmp_path / name)


@pytest.mark.parametrize("gain", [1, 0.003])
def test_speech_is_found_between_pauses(tmp_path, gain):
    samples = np.concatenate([silence(3), SAID, silence(4), SAID, silence(2)])
    samples += np.random.default_rng(0).normal(0, 1e-3, len(samples))
    length = len(SAID) / RATE
    found = segments(save(tmp_path / "a.wav", gain * samples, subtype="FLOAT"))
    edges = [edge / 100 for segment in found for edge in segment[:2]]
    assert edges == pytest.approx([3, 3 + length, 7 + length, 7 + 2 * length], abs=0.35)


def test_unbroken_speech_is_cut_into_adjoining_segments(tmp_path):
    found = segments(save(tmp_path / "a.wav", np.tile(SAID, 20)))
    assert len(found) >= 3
    assert all(end - start <= 3003 for start, end, _ in found)
    assert [s.start for s in found[1:]] == [s.end for s in found[:-1]]


@pytest.mark.parametrize("gain", [1, -1, 0.2, 0])
def test_a_copied_or_silent_channel_counts_once(tmp_path, gain):
    found = segments(save(tmp_path / "a.flac", np.stack([SAID, gain * SAID], axis=1)))
    assert {segment.channel for segment in found} == {1}


def test_a_file_too_long_to_keep_is_cut_from_a_second_reading(tmp_path):
    samples = np.concatenate([SAID, silence(560), SAID])
    found = survey(open_audio(save(tmp_path / "a.wav", samples, subtype="FLOAT")), 3)
    assert found.kept_blocks is None
    cuts = list(found.cut())
    assert len(cuts) == 2
    for cut in cuts:
        assert (cut.samples == samples[cut.segment.start * 160 : cut.segment.end * 160]).all()


def test_an_example_is_trimmed_of_the_quiet_around_it(tmp_path):
    word = SAID[RATE : RATE + RATE // 2]
    samples = np.concatenate([silence(1), word, silence(2)])
    samples += np.random.default_rng(0).normal(0, 1e-3, len(samples))
    assert len(read_example(save(tmp_path / "a.wav", samples))) / RATE == pytest.approx(
        0.5, abs=0.1
    )


def test_mfccs_are_those_of_python_speech_features():
    settings = MfccSettings(floor=0, typical_ticks=0)
    expected = python_speech_features.mfcc(
        np.pad(SAID[:RATE], 120),
        lowfreq=60,
        highfreq=7600,
        ceplifter=0,
        appendEnergy=False,
        winfunc=np.hamming,
    )
    expected = (expected - expected.mean(axis=0)) / settings.spreads
    found = mfcc(SAID[:RATE], 1, settings)
    assert found[:, :13] == pytest.approx(expected, abs=0.01)
    slopes = python_speech_features.delta(expected, 2) / settings.delta_spreads[0]
    assert found[:, 13:26] == pytest.approx(slopes - slopes.mean(axis=0), abs=0.02)
