"""Whisper as a word layer, with OpenAI's smallest model converted for faster-whisper."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import RATE, column, rows, save, saying, silence, speech

import stddb
from stddb.pretrained.encoders import ENCODERS
from stddb.recognizers.whisper import Whisper, without_hallucinations
from stddb.user_cache import cache_folder


@pytest.fixture(scope="module")
def options():
    from ctranslate2.converters import TransformersConverter

    folder, tiny = cache_folder() / "tests-whisper-tiny", ENCODERS["whisper-tiny"]
    if not (folder / "tokenizer.json").exists():
        copied = ["preprocessor_config.json", "tokenizer.json"]
        converter = TransformersConverter(
            tiny.repository, copy_files=copied, revision=tiny.revision
        )
        converter.convert(str(folder), quantization="int8", force=True)
    return {"words": "whisper", "whisper_model": folder}


@pytest.fixture
def twice(tmp_path):
    said = speech(min(saying("harvest")))
    return save(tmp_path / "a.wav", np.concatenate([said, silence(10), said])), len(said) / RATE


def test_words_have_probabilities_and_times_and_the_language_is_kept(db, twice, options):
    db.add(twice[0], model="base", **options)
    first, second = sorted(rows(db.search("harvest", method="words")), key=lambda h: h["start_s"])
    assert second["end_s"] - first["end_s"] == pytest.approx(twice[1] + 10, abs=0.3)
    assert 0.3 < first["score"] < 1
    assert column(db.sql("FROM recordings"), "detected_language") == ["en"]
    assert db.add(twice[0], **options).unchanged == ["a"]


def test_the_language_reaches_whisper_from_the_option_or_the_metadata(
    db, tmp_path, twice, options, monkeypatch, caplog
):
    asked = []
    monkeypatch.setattr(Whisper, "transcribe", lambda _, __, language: asked.append(language) or [])
    monkeypatch.setattr(Whisper, "language_posteriors", lambda *_: {"en": 0.45, "cy": 0.55})
    db.add(save(tmp_path / "b.wav", speech("sea/nets")), **options)
    assert "'cy', but is only 55% sure" in caplog.text
    (sheet := tmp_path / "sheet.csv").write_text("file,Language\na.wav,German\n")
    db.add(twice[0], metadata=sheet, **options)
    db.add(twice[0], language="es-MX", **options)
    assert db.add(twice[0], **options).unchanged == ["a"]
    assert asked == ["cy", "de", "es"]


def test_knocking_gives_no_stream_of_words(db, tmp_path, options):
    knock = np.random.default_rng(0).normal(size=RATE // 3) * np.exp(-np.arange(RATE // 3) / 200)
    db.add(save(tmp_path / "a.wav", 0.2 * np.tile(knock, 36)), language="en", **options)
    assert len(rows(db.sql("FROM words"))) < 5


def test_only_the_loop_is_dropped_from_a_window_that_loops():
    def sentence(text, compression=3.0, no_speech=0.1, likelihood=-0.3):
        words = [SimpleNamespace(word=word) for word in text.split()]
        return SimpleNamespace(
            text=text, words=words, compression_ratio=compression, no_speech_prob=no_speech,
            avg_logprob=likelihood,
        )  # fmt: skip

    kept = [sentence("We sailed at dawn."), *[sentence("Yes.", compression=1.0)] * 2]
    invented = [
        sentence("knock " * 30),
        *[sentence("Thank you.")] * 2,
        sentence("Bye.", 1, 0.8, -0.7),
    ]
    assert without_hallucinations(kept + invented) == kept


@pytest.mark.parametrize("is_stripped", [False, True])
def test_pieces_of_a_word_are_joined_again(db, tmp_path, is_stripped):
    pieces = [" At", " ten", " o", "'clock", " l", "'île", " had", " 3", ".5", "%", " of", " 'em"]
    words = [
        {
            "word": piece.strip() if is_stripped else piece,
            "start": n,
            "end": n + 1,
            "probability": 0.9,
        }
        for n, piece in enumerate(pieces)
    ]
    (path := tmp_path / "a.json").write_text(json.dumps({"text": "".join(pieces), "words": words}))
    db.import_files(path)
    said = db.sql("SELECT word, start_s, end_s FROM words ORDER BY start_s").fetchall()
    assert [word for word, *_ in said] == "At ten o'clock l'île had 3.5% of 'em".split()
    assert said[2] == ("o'clock", 2, 4)


@pytest.mark.parametrize(
    ("files", "cause"),
    [([], "cannot load this Whisper"), (["config.json"], "ct2-transformers-converter")],
)
def test_a_model_that_cannot_be_loaded_is_named(db, tmp_path, files, cause):
    for name in files:
        (tmp_path / name).write_text("{}")
    with pytest.raises(stddb.StddbError, match=cause):
        db.add(tmp_path, words="whisper", whisper_model=tmp_path)


def test_the_device_reaches_faster_whisper(db, tmp_path, options):
    with pytest.raises(stddb.StddbError, match=r"on device 'abacus'.*try --device cpu"):
        db.add(tmp_path, device="abacus", **options)
    with pytest.raises(stddb.StddbError, match="--model openai/whisper-small --quantization"):
        db.add(tmp_path, words="whisper", whisper_model="openai/whisper-small")
