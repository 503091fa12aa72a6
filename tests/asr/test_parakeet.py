"""Parakeet against its float model, and the default of transcribing whatever is added."""

import numpy as np
import pytest
import soundfile
import soxr
from conftest import CORPUS, RATE, SHARED, column, rows, save, sentences, silence, speech
from rapidfuzz.distance import Levenshtein

import stddb
from stddb.asr.parakeet import Parakeet
from stddb.asr.protocol import Clip, Recognition, RecognizerChoice
from stddb.features.parakeet_mel import parakeet_mel
from stddb.models import catalogue, checkpoints
from stddb.models.checkpoints import PARAKEET
from stddb.models.hub import UnavailableError
from stddb.phonetics.languages import language_code
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words

NAMES = sorted(sentences())[:4]
SAID = " ".join(map(sentences().get, NAMES))
SPEECH = SHARED / "speech"
needs_real_speech = pytest.mark.skipif(not SPEECH.exists(), reason="it needs the speech sets")


def tape(names=NAMES):
    return np.concatenate([part for name in names for part in (speech(name), silence(0.3))])


def real(pattern, count):
    read = map(soundfile.read, sorted(SPEECH.glob(pattern))[:count])
    return np.concatenate([soxr.resample(samples, rate, RATE) for samples, rate in read])


def text_of(db, condition="true"):
    return " ".join(column(db.sql(f"FROM sentences WHERE {condition}"), "text"))


def word_error(said, written):
    return Levenshtein.distance(*map(split_words, (said, written))) / len(split_words(said))


@pytest.mark.slow
def test_it_agrees_with_the_float_model():
    import torch
    from transformers import ParakeetFeatureExtractor, ParakeetForTDT

    samples = tape(NAMES[:2]).astype(np.float32)
    ours = RecognizerChoice.named("parakeet").load()
    spectra = parakeet_mel(samples)
    theirs = ParakeetFeatureExtractor(feature_size=128)(
        samples, sampling_rate=RATE, return_tensors="np"
    )
    np.testing.assert_allclose(spectra, theirs["input_features"][0, : len(spectra)], atol=0.02)
    model = ParakeetForTDT.from_pretrained(PARAKEET.weights().parent).eval()
    with torch.no_grad():
        hidden = model.encoder(torch.from_numpy(spectra[None])).last_hidden_state
        expected = model.encoder_projector(hidden)[0].numpy()
    found = ours.encoded(samples)
    error = np.linalg.norm(found - expected) / np.linalg.norm(expected - expected.mean(axis=0))
    assert error < 0.2  # 8 bits leave about 0.11, and a wrong layer about 1
    texts = [ours.decoded(rows, Clip(samples, "en")).words for rows in (found, expected)]
    assert word_error(*(" ".join(word.text for word in words) for words in texts)) <= 0.05


def test_adding_gives_sentences_a_lattice_and_times(db, tmp_path):
    db.add(save(tmp_path / "a.wav", tape()), model="base", words="auto")
    assert (word_error(SAID, text_of(db)) < 0.06, db.check()) == (True, [])
    assert set(column(db.sql("FROM words"), "source")) == {"parakeet"}
    assert len(db.sql("FROM lattice_arcs WHERE source = 'parakeet'")) >= len(SAID.split())
    by_sound, by_words = (
        min(column(db.search("harvest", method=method, top_k=2), "start_s"))
        for method in ("lattice", "words")
    )
    assert by_words == pytest.approx(by_sound, abs=0.2)
    assert db.add(tmp_path / "a.wav", words="auto").unchanged == ["a"]


def test_another_recogniser_replaces_it_only_when_it_is_named(db, tmp_path, parrot):
    db.add(save(tmp_path / "a.wav", tape(NAMES[:1])), model="base", words="auto")
    db.transcribe(words="parrot")
    assert db.transcribe().indexed == []
    assert (set(column(db.sql("FROM words"), "source")), db.check()) == ({"parrot"}, [])


def test_skipped_speech_is_heard_again_and_a_made_up_word_is_doubted(db, tmp_path, monkeypatch):
    transcribe = Parakeet.transcribe
    calls = []

    def faulty(self, clips):
        calls.append(clips)
        written = transcribe(self, clips)
        if len(calls) > 1:
            return written
        words = [word for word in written[0].words if not 5 < word.start_s < 8]
        words[2] = Word(1, *words[2][1:3], "xylophonists", words[2].confidence)
        return [Recognition(words, "en")]

    monkeypatch.setattr(Parakeet, "transcribe", faulty)
    db.add(save(tmp_path / "a.wav", tape()), model="base", words="auto")
    assert (len(calls), word_error(SAID, text_of(db)) < 0.08) == (2, True)
    chances = dict(db.sql("SELECT word, confidence FROM words").fetchall())
    assert chances["xylophonists"] < np.quantile(list(chances.values()), 0.1)


def test_music_and_noise_get_no_text(db, tmp_path):
    random = np.random.default_rng(0)
    ticks = np.arange(RATE // 2) / RATE
    pitches = 220 * 2 ** (random.choice([0, 2, 4, 7, 9, 12], 40) / 12)
    notes = [sum(np.sin(2 * np.pi * k * p * ticks) / k for k in (1, 2, 3)) for p in pitches]
    music = np.concatenate([0.3 * note * np.exp(-5 * ticks) for note in notes])
    noise = random.normal(0, 0.1, 20 * RATE) * (np.arange(20 * RATE) // RATE % 2 + 0.05)
    files = [save(tmp_path / "a.wav", music), save(tmp_path / "b.wav", noise)]
    assert (db.add(files, model="base", words="auto").failures, text_of(db)) == ([], "")
    guessed = db.sql("SELECT heard(recording_id, 0, duration_s) AS text FROM recordings")
    assert column(guessed, "text") == ["", ""]


def test_a_language_that_nobody_knows_gets_one_line(db, caplog):
    report = db.add(CORPUS / "audio" / "sea", words="auto", language="qu")
    assert (report.failures, text_of(db)) == ([], "")
    assert caplog.text.count("do not know the language 'qu'") == 1


@needs_real_speech
def test_a_tape_that_changes_language(db, tmp_path, caplog):
    parts = [real("english-dev/audio/1272-128104-000*", 2), real("world-dev/audio/de_1-0101*", 1)]
    db.add(save(tmp_path / "a.wav", np.concatenate([*parts, tape()])), model="base", words="auto")
    assert "Das Wasser wird nach jeder Runde" in text_of(db)
    db.add(save(tmp_path / "b.wav", real("kichwa-dev/audio/*", 30)), words="auto")
    assert (text_of(db, "recording_id = 'b'"), "has no text" in caplog.text) == ("", True)


def test_verifying_asks_the_first_recogniser_and_then_the_other(base_copy, monkeypatch):
    from stddb.asr.whisper import Whisper

    asked = []

    def whisper(self, clips):
        asked.extend(clips)
        return [Recognition([], "en") for _ in clips]

    monkeypatch.setattr(Whisper, "load", lambda self: None)
    monkeypatch.setattr(Whisper, "transcribe", whisper)
    with stddb.connect(base_copy) as db:
        db.search("harvests", among="farm/barley", verify=True)
        assert ("harvest" in text_of(db), asked) == (True, [])
        before = rows(db.sql("FROM words"))
        db.search("harvest", among="farm/barley", verify=True)
        assert (len(asked) > 0, rows(db.sql("FROM words"))) == (True, before)
        assert db.transcribe("farm/barley").indexed == ["farm/barley"]


def test_with_no_network_the_index_is_kept_and_one_line_says_how_to_go_on(db, monkeypatch):
    def offline(self):
        raise UnavailableError("cannot fetch it")

    monkeypatch.setattr(Parakeet, "load", offline)
    (line,) = db.add(CORPUS / "example.flac", words="auto").failures
    assert ("stddb transcribe" in line, column(db.search("harvest", top_k=1))) == (
        True,
        ["example"],
    )


def test_a_recogniser_is_carried_to_another_computer(run, tmp_path, monkeypatch):
    name, carried = "openai/whisper-tiny", tmp_path / "carried"
    assert run("models", "--fetch", name, "--to", carried)[0] == 0
    monkeypatch.setattr(checkpoints, "cache_folder", lambda: tmp_path / "elsewhere")
    monkeypatch.setattr(checkpoints.hub, "cached_file", lambda *_: None)
    assert "not a whole copy" in run("models", "--fetch", "parakeet", "--from", carried)[2]
    assert catalogue.missing_mb(name) > 0
    assert run("models", "--fetch", name, "--from", carried)[0] == 0
    assert catalogue.missing_mb(name) == 0


@pytest.mark.parametrize(
    ("written", "code", "is_known"),
    [
        ("Greek", "el", True),
        ("Mandarin", "zh", True),
        ("cmn", "cmn", True),
        ("Farsi", "fa", True),
        ("yue", "yue", False),
    ],
)
def test_languages_are_known_by_their_usual_names(written, code, is_known):
    whisper = RecognizerChoice.named("whisper", "openai/whisper-tiny").recognizer()
    assert (language_code(written), whisper.knows(code)) == (code, is_known)


def test_a_text_that_is_too_long_for_whisper_loses_no_end(monkeypatch):
    monkeypatch.setattr("stddb.asr.whisper._MOST_TOKENS", 30)
    whisper = RecognizerChoice.named("whisper", "openai/whisper-tiny").load()
    (written,) = whisper.transcribe([Clip(tape().astype(np.float32), "en")])
    assert len(written.words) > 0.85 * len(SAID.split()) > 30
    assert written.words[-1].end_s > len(tape()) / RATE - 1.5


def test_a_model_of_english_leaves_a_french_transcript_alone(db, tmp_path, parrot):
    db.add(save(tmp_path / "a.wav", tape(NAMES[:1])), language="fr", words="auto")
    before = text_of(db)
    (line,) = db.transcribe(words="parrot").failures
    assert ("does not know the language 'fr'" in line, text_of(db)) == (True, before)
    assert before


@needs_real_speech
def test_english_is_written_though_whisper_cannot_be_fetched(db, tmp_path, monkeypatch):
    def offline(self):
        raise UnavailableError("cannot fetch it")

    monkeypatch.setattr("stddb.asr.whisper.Whisper.load", offline)
    path = save(
        tmp_path / "a.wav", np.append(tape(sorted(sentences())[:8]), real("kichwa-dev/audio/*", 1))
    )
    assert db.add(path, model="base", words="auto").failures == []
    assert "harvest" in text_of(db)


@needs_real_speech
def test_a_question_that_is_too_faint_for_the_index_is_written(db):
    db.add(min(SPEECH.glob("oral-history-dev/audio/*")), model="base", words="auto")
    assert "church was it that your family attended" in text_of(db)
