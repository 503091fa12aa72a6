"""Sound as archives hold it: each file gives the right hit, or one line that says why not."""

import gc
import os
import struct
from functools import partial

import av
import numpy as np
import pytest
import soxr
from conftest import RATE, add_mono_stream, column, rows, save, silence, speech

import stddb
from stddb.audio.decode import open_audio
from stddb.audio.excerpts import read_excerpts
from stddb.audio.seeking import SeekableAudio

SAID = np.concatenate([silence(2), speech("sea/keeper"), silence(1), speech("farm/supper")])
MINUTES = 6
NAMES = ["a b", "it's", "[x] (y) {z}", "50%_", "-", "тест 录音 أ", "a.b.c"]
if os.name != "nt":
    NAMES += ['it\'s "so"', "*", "50%_?", "http:x"]


def encode(path, codec, blocks, rate, *, cover=False):
    with av.open(str(path), "w") as container:
        stream = add_mono_stream(container, codec, rate)
        if cover:
            stream.codec_context.options = {"flags": "+qscale", "global_quality": "472"}
            art = container.add_stream("png", width=64, height=64, pix_fmt="rgb24")
            art.disposition = av.stream.Disposition.attached_pic.value
            picture = av.VideoFrame.from_ndarray(np.zeros((64, 64, 3), np.uint8), format="rgb24")
            container.mux([*art.encode(picture), *art.encode()])
        position = 0
        for block in blocks:
            frame = av.AudioFrame.from_ndarray(block[None], format="flt", layout="mono")
            frame.sample_rate, frame.pts = rate, position
            position += len(block)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def at_rate(rate):
    return soxr.resample(SAID, RATE, rate)


def with_length(claimed):
    def write(path):
        data = bytearray(save(path, SAID).read_bytes())
        data[4:8], data[40:44] = (
            struct.pack("<I", min(claimed + 36, 2**32 - 1)),
            struct.pack("<I", claimed),
        )
        path.write_bytes(data)

    return write


def truncated(path):
    encode(path, "aac", [SAID], RATE) if path.suffix == ".aac" else save(path, SAID)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 4 // 5])


def with_nans(path):
    samples = SAID.copy()
    samples[::5000], samples[7::9000] = np.nan, np.inf
    save(path, samples, subtype="FLOAT")


def with_tags(path):
    save(path, SAID)
    path.write_bytes(path.read_bytes() + b"LIST" + struct.pack("<I", 90_000) + b"INFO" * 22_500)


USABLE = {
    "clean.wav": lambda path: save(path, SAID),
    "clipped.wav": lambda path: save(path, (4 * SAID).clip(-1, 1)),
    "quiet.wav": lambda path: save(path, 1e-5 * SAID, subtype="FLOAT"),
    "quiet in 16 bits.wav": lambda path: save(path, 0.003 * SAID),
    "integer scale.wav": lambda path: save(path, 32768 * SAID, subtype="FLOAT"),
    "nan.wav": with_nans,
    "length 0.wav": with_length(0),
    "length short.wav": with_length(2 * RATE),
    "length long.wav": with_length(10**9),
    "length unknown.wav": with_length(2**32 - 1),
    "tagged.wav": with_tags,
    **{f"truncated {kind}.{kind}": truncated for kind in ("wav", "flac", "mp3", "ogg", "aac")},
    "mu-law.wav": lambda path: save(path, at_rate(8000), 8000, subtype="ULAW"),
    "96 kHz.wav": lambda path: save(path, at_rate(96000), 96000, subtype="PCM_24"),
    "six.wav": lambda path: save(path, np.outer(SAID, [0.9, 1, 0.5, 0, -1, 0.1])),
    "opposite.flac": lambda path: save(path, np.outer(SAID, [1, -1])),
    "cover.mp3": lambda path: encode(path, "mp3", [at_rate(44100)], 44100, cover=True),
    "really mp3.wav": lambda path: save(path, SAID, format="MP3"),
    "really wav.MP3": lambda path: save(path, SAID[:-1], format="WAV"),
    # Their lengths differ, since an exact copy would be skipped.
    **{f"{name}.wav": partial(save, samples=SAID[:-n]) for n, name in enumerate(NAMES, 2)},
}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for name, write in USABLE.items():
        write(folder / name)
    save(folder / "10 ms.wav", SAID[3 * RATE :][:160])
    save(folder / "silence.wav", silence(5))
    save(folder / "no samples.wav", silence(0))
    (folder / "empty.wav").touch()
    (folder / "._clean.wav").write_bytes(bytes(4096))
    if os.name != "nt":
        (folder / "loop").symlink_to(folder)
        (folder / "itself.wav").symlink_to(folder / "itself.wav")
    with stddb.connect(folder / "archive.stddb") as db:
        report = db.add(folder)
        yield db, report, rows(db.search("lighthouse", top_k=500))


@pytest.mark.parametrize("name", USABLE)
def test_the_word_is_found_once_at_its_time(archive, name):
    found = [row for row in archive[2] if row["recording_id"] == name.rpartition(".")[0]]
    assert found[0]["start_s"] == pytest.approx(2.6, abs=0.15)
    assert [row["score"] > 0.5 for row in found[:2]] == [True, False][: len(found)]


def test_the_rest_are_named_or_passed_over(archive):
    db, report, _ = archive
    assert [line.rpartition(os.sep)[2] for line in report.failures] == [
        *["itself.wav: Too many levels of symbolic links"] * (os.name != "nt"),
        "empty.wav: the file is empty",
        "no samples.wav: the file holds no samples",
    ]
    assert len(report.indexed) == len(USABLE) + 2
    speechless = db.sql("FROM recordings ANTI JOIN segments USING (recording_id) ORDER BY ALL")
    assert column(speechless) == ["10 ms", "silence"]
    tagged = db.sql("SELECT duration_s FROM recordings WHERE recording_id = 'tagged'")
    assert tagged.fetchall() == [(len(SAID) / RATE,)]
    assert db.check() == []


def test_sound_with_an_odd_extension_is_pointed_out_and_can_be_named(db, tmp_path, caplog):
    save(tmp_path / "a.wav", silence(1))
    odd = save(tmp_path / "tape.raw", SAID, format="WAV")
    assert db.add(tmp_path, model="none").indexed == ["a"]
    assert f"{odd} was not read: it is sound with an odd extension" in caplog.text
    assert db.add(odd).indexed == ["tape"]


@pytest.mark.parametrize(("name", "codec"), [("long.mp3", "mp3"), ("long.m4a", "aac")])
def test_times_do_not_drift_in_compressed_sound(db, tmp_path, name, codec):
    rate = 44100
    minute = np.zeros(60 * rate, np.float32)
    encode(tmp_path / name, codec, [*[minute] * MINUTES, at_rate(rate)], rate)
    db.add([tmp_path / name, save(tmp_path / "short.wav", SAID)])
    starts = {row["recording_id"]: row["start_s"] for row in rows(db.search("lighthouse", top_k=2))}
    assert starts["long"] - starts["short"] == pytest.approx(60 * MINUTES, abs=0.05)


@pytest.mark.parametrize(
    ("codec", "layout"),
    [("pcm_s16le", "stereo"), ("pcm_s24le", "5.1"), ("pcm_f64le", "stereo"), ("alac", "stereo")],
)
def test_ffmpeg_gives_back_the_samples_of_each_lossless_kind(tmp_path, codec, layout):
    channels = av.AudioLayout(layout).nb_channels
    samples = np.random.default_rng(0).integers(-9000, 9000, (5000, channels), np.int16)
    with av.open(str(tmp_path / "a.mka"), "w") as container:
        stream = container.add_stream(codec, rate=RATE, layout=layout)
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), format="s16", layout=layout)
        frame.sample_rate, frame.pts = RATE, 0
        container.mux([*stream.encode(frame), *stream.encode()])
    read = np.concatenate(list(open_audio(tmp_path / "a.mka").blocks()))
    assert np.array_equal(read, samples / 32768)


def test_decoding_leaves_no_sound_for_the_garbage_collector(tmp_path):
    path = save(tmp_path / "a.mp3", SAID)
    gc.collect()
    gc.disable()
    try:
        assert sum(map(len, open_audio(path).blocks())) == len(SAID)
        assert not any(type(thing).__name__ == "Graph" for thing in gc.get_objects())
    finally:
        gc.enable()


@pytest.mark.parametrize(("name", "codec"), [("a.mp3", "mp3"), ("a.m4a", "aac"), ("a.mkv", "flac")])
def test_seeking_gives_what_decoding_from_the_start_does(tmp_path, name, codec):
    encode(path := tmp_path / name, codec, [SAID], RATE)
    _, whole = next(read_excerpts(open_audio(path), [(0, 60)]))
    file = SeekableAudio(path)
    for start in (7, 3, 0):
        sought, expected = file.read(start, start + 1)[:, 0], whole[start * RATE :][:RATE, 0]
        assert len(sought) == RATE
        # Matroska keeps times only to the millisecond.
        errors = [abs(np.roll(sought, n) - expected)[20:-20].max() for n in range(-16, 17)]
        assert min(errors) < 0.02


def test_tags_that_are_not_utf_8_do_no_harm(tmp_path):
    encode(path := tmp_path / "a.mkv", "flac", [SAID], RATE)
    data = path.read_bytes()
    assert b"Lavf" in data
    path.write_bytes(data.replace(b"Lavf", b"L\xe4vf"))
    assert len(next(read_excerpts(open_audio(path), [(1, 2)]))[1]) == RATE
