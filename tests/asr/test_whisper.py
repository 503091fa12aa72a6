"""Whisper as a word layer, with OpenAI's smallest model converted for faster-whisper."""

import json

import numpy as np
import pytest
from conftest import CORPUS, RATE, WHISPER, column, rows, save, saying, silence, speech

import stddb
from stddb.asr.protocol import Recognition
from stddb.asr.whisper import Whisper, end_of_first_round
from stddb.models.checkpoints import WHISPER_TINY


@pytest.fixture
def options():
    return {"words": "whisper", "whisper_model": WHISPER}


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
    db, tmp_path, twice, options, monkeypatch
):
    asked = []

    def transcribe(_, clips):
        asked.append(clips[0].language)
        return [Recognition([], clip.language) for clip in clips]

    monkeypatch.setattr(Whisper, "transcribe", transcribe)
    doubt = {"en": 0.45, "cy": 0.55}
    monkeypatch.setattr(Whisper, "language_posteriors", lambda _, clips: [doubt] * len(clips))
    (failure,) = db.add(save(tmp_path / "b.wav", speech("sea/nets")), **options).failures
    assert "'cy', but is only 55% sure, so it was left" in failure
    (sheet := tmp_path / "sheet.csv").write_text("file,Language\na.wav,German\n")
    db.add(twice[0], metadata=sheet, **options)
    db.add(twice[0], language="es-MX", **options)
    assert db.add(twice[0], **options).unchanged == ["a"]
    assert list(dict.fromkeys(asked)) == ["de", "es"]


@pytest.mark.slow
def test_our_conversion_has_the_weights_of_the_makers_own_converter(tmp_path):
    pytest.importorskip("transformers")
    from ctranslate2.converters import TransformersConverter

    converter = TransformersConverter(WHISPER, revision=WHISPER_TINY.revision)
    converter.convert(str(tmp_path), quantization="int8", force=True)
    ours = Whisper.folder_of(WHISPER)
    for name in ("model.bin", "vocabulary.json"):
        assert (ours / name).read_bytes() == (tmp_path / name).read_bytes()


def test_a_model_can_be_carried_and_works_without_our_encoder(db, run, tmp_path, twice):
    folder = tmp_path / "carried"
    assert run("models", "--fetch", WHISPER, "--to", folder)[0] == 0
    assert run("models", "--fetch", WHISPER, "--to", folder)[0] == 1
    (folder / "encoder.onnx").unlink()  # as in any other faster-whisper folder
    db.add(twice[0], model="none", words="whisper", whisper_model=folder, language="en")
    first, second = sorted(column(db.search("harvest", method="words"), "end_s"))
    assert second - first == pytest.approx(twice[1] + 10, abs=0.4)


def test_knocking_gives_no_stream_of_words(db, tmp_path, options):
    knock = np.random.default_rng(0).normal(size=RATE // 3) * np.exp(-np.arange(RATE // 3) / 200)
    db.add(save(tmp_path / "a.wav", 0.2 * np.tile(knock, 36)), language="en", **options)
    assert len(rows(db.sql("FROM words"))) < 5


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
    [(["model.bin"], "cannot load this Whisper"), (["config.json"], "not a faster-whisper model")],
)
def test_a_model_that_cannot_be_loaded_is_named(db, tmp_path, files, cause):
    for name in files:
        (tmp_path / name).write_text("{}")
    with pytest.raises(stddb.StddbError, match=cause):
        db.add(tmp_path, words="whisper", whisper_model=tmp_path)


def test_the_device_reaches_faster_whisper(db, tmp_path, options):
    with pytest.raises(stddb.StddbError, match=r"on device 'abacus'.*try --device cpu"):
        db.add(tmp_path, device="abacus", **options)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("abcd" + "efg" * 6 + "e", "abcdefg"),
        ("ab" + "c" * 20, "abc"),
        ("no no no", "no no no"),
        ("", ""),
    ],
)
def test_a_text_that_goes_round_in_circles_is_cut_after_one_round(text, kept):
    assert text[: end_of_first_round(list(text.encode()))] == kept


def test_a_model_without_the_token_does_not_know_cantonese():
    assert [Whisper(WHISPER, "cpu").knows(code) for code in ("zh", "yue", "qu")] == [
        True,
        False,
        False,
    ]


@pytest.mark.slow
def test_the_large_model_which_has_other_spectra_writes_a_sentence(db):
    tape = CORPUS / "audio" / "sea" / "storm.ogg"
    db.add(tape, words="whisper", whisper_model="openai/whisper-large-v3-turbo", language="en")
    (text,) = column(db.sql("FROM sentences"), "text")
    assert text.startswith("When the storm came, the boats turned back")
