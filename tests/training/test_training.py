"""A user's own ONNX model, and training one for another orthography."""

import json
import shutil

import pytest
import torch
from conftest import CORPUS, RATE, all_say, column, rows, save, saying, sentences, speech
from pympi import Eaf

import stddb
from stddb.formats.passages import TrainingText
from stddb.models.catalogue import BUNDLED_FOLDER
from stddb.training import task, trainer
from stddb.training.split import hold_out
from stddb.training.utterance import Utterance

GREEK = str.maketrans("abcdefghijklmnopqrstuvwxyz", "άβψδεφγηιξκλμνοπϙρστθωϝχυζ")


class Encoder(torch.nn.Module):
    """Shaped like wav2vec2: raw samples in, 20 ms frames out, one frame short."""

    def __init__(self):
        super().__init__()
        angles = torch.arange(1, 81)[:, None] * torch.arange(400) * 0.02
        self.filters = (torch.cat([angles.cos(), angles.sin()]) * torch.hann_window(400))[:, None]

    def forward(self, samples):
        power = torch.nn.functional.conv1d(samples[:, None], self.filters, stride=320) ** 2
        return (power[:, :80] + power[:, 80:] + 1e-3).log().transpose(1, 2)


@pytest.fixture
def own_model(tmp_path):
    folder = tmp_path / "own"
    folder.mkdir()
    with pytest.warns(DeprecationWarning, match="legacy|removed"):
        torch.onnx.export(
            Encoder(),
            (torch.zeros(1, RATE),),
            folder / "model.onnx",
            input_names=["input_values"],
            output_names=["last_hidden_state"],
            dynamic_axes={"input_values": {1: "samples"}},
            dynamo=False,
        )
    (folder / "model.json").write_text('{"frame_s": 0.02}')
    return folder


def test_a_users_own_features_serve_after_the_folder_is_gone(own_model, tmp_path):
    with stddb.connect(tmp_path / "c.stddb") as db:
        db.add(CORPUS / "audio/sea", model=own_model)
    shutil.rmtree(own_model)
    cutting = save(tmp_path / "cut.wav", speech("town/bakery")[RATE : 2 * RATE])
    with stddb.connect(tmp_path / "c.stddb") as db:
        db.add(CORPUS / "audio/town")
        assert (db.info()["frame_s"], db.info()["hashed_features"]) == (0.02, "embedding")
        for method in ("rails", "dtw"):
            (hit,) = rows(db.search_audio(cutting, method=method, features="embedding", top_k=1))
            assert (hit["recording_id"], hit["start_s"]) == ("bakery", pytest.approx(1, abs=0.15))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("model.onnx", None, "has no model.onnx"),
        ("model.json", None, "has no model.json"),
        ("model.onnx", "junk", "model.onnx: it is not a whole ONNX model"),
        ("model.json", "{}", "model.json: 'frame_s'"),
        ("model.json", "{", "model.json: Expecting"),
        ("model.json", '{"frame_s": 0.04}', "model.onnx: output .* has shape"),
        ("model.json", '{"frame_s": 0.02, "input": "log_mel"}', "model.onnx: it fails on"),
        ("model.json", '{"frame_s": 0.02, "phones": ["sil", "a"]}', "named phone_logits"),
    ],
)
def test_a_broken_folder_is_refused_before_any_work(db, own_model, name, content, cause):
    (own_model / name).unlink()
    if content:
        (own_model / name).write_text(content)
    with pytest.raises(stddb.StddbError, match=cause):
        db.add(CORPUS / "audio", model=own_model)
    assert db.info()["recordings"] == 0


def test_the_bundled_network_is_within_its_size():
    assert (BUNDLED_FOLDER / "model.onnx").stat().st_size < 15_000_000


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    """Torch's threads spin while they wait for each other, if other tests hold a core."""
    monkeypatch.setattr("stddb.training.pipeline.core_count", lambda: 1)


@pytest.fixture
def greek_transcripts(tmp_path):
    lines = [f"{name}\t{text.lower().translate(GREEK)}\n" for name, text in sentences().items()]
    path = tmp_path / "text.tsv"
    path.write_text("recording_id\ttext\n" + "".join(lines), encoding="utf-8")
    return path


@pytest.fixture
def stepped_clock(monkeypatch):
    """A second passes with each small step, so that the test is the same on any machine."""
    steps, step = [], trainer.Trainer._step

    def counted_step(trainer, batch, rate):
        step(trainer, batch, rate)
        steps.append(rate)
        if len(steps) == 20:
            raise KeyboardInterrupt

    monkeypatch.setattr(trainer.Trainer, "_step", counted_step)
    monkeypatch.setattr(trainer, "monotonic", lambda: len(steps))
    monkeypatch.setattr(task, "BATCH_FRAMES", 512)
    return steps


@pytest.mark.slow
def test_training_resumes_and_typed_search_works_in_that_orthography(
    run, db, tmp_path, greek_transcripts, stepped_clock
):
    folder = tmp_path / "greek"
    command = "train", folder, CORPUS / "audio", "--transcripts", greek_transcripts, "--minutes", 2
    assert run(*command)[0] == 130
    status, _, messages = run(*command)
    assert status == 0
    assert "resuming" in messages
    assert 120 <= len(stepped_clock) < 130
    assert {path.name for path in folder.iterdir()} == {
        "calibration.json",
        "model.json",
        "model.onnx",
        "statistics.npz",
        "tuning.json",
    }
    assert "ά" in json.loads((folder / "model.json").read_text(encoding="utf-8"))["phones"]
    assert "already holds a model" in run(*command)[2]
    db.add(CORPUS / "audio", model=folder)
    shutil.rmtree(folder)
    for word in ("harvest", "lighthouse"):
        assert all_say(word, column(db.search(word.translate(GREEK).upper(), top_k=2)), 2)


def test_training_starts_from_base_and_takes_elan_files(run, db, tmp_path, real_default):
    (tmp_path / "elan").mkdir()
    for name, text in sentences().items():
        document = Eaf()
        document.add_linked_file(f"{name}.ogg", mimetype="audio/ogg")
        document.add_annotation(
            "default", 0, len(speech(name)) // 16, text.lower().translate(GREEK)
        )
        document.to_file(tmp_path / "elan" / f"{name.replace('/', '-')}.eaf")
    options = "--transcripts", tmp_path / "elan", "--minutes", 0.1
    folder = tmp_path / "greek"
    assert run("train", folder, CORPUS / "audio", *options)[0] == 0
    described = json.loads((folder / "model.json").read_text(encoding="utf-8"))
    assert (described["input"], "ά" in described["phones"]) == ("whisper_mel", True)
    db.add(CORPUS / "audio", model=folder)
    assert column(db.search("lighthouse".translate(GREEK)))[0] in saying("lighthouse")


@pytest.mark.slow
def test_training_with_a_lexicon_guesses_the_words_that_it_lacks(run, db, tmp_path):
    words = {word.strip(".,") for text in sentences().values() for word in text.lower().split()}
    lexicon = tmp_path / "lexicon.txt"
    lexicon.write_text("".join(f"{w}\t{' '.join(w.upper())}\n" for w in sorted(words - {"barn"})))
    options = (
        "--transcripts",
        CORPUS / "recordings.csv",
        "--lexicon",
        lexicon,
        "--start-from",
        "none",
    )
    assert run("train", tmp_path / "m", CORPUS / "audio", *options, "--minutes", 0.001)[0] == 0
    db.add(CORPUS / "example.flac", model=tmp_path / "m")
    assert column(db.sql("FROM pronounce('barn')"), "phones")[0] == "B A R N"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("recording_id,text\nnope,hello\n", "no transcript matches a file"),
        ("recording_id,text\nsea/nets,\n", "no recording has any text"),
        ("just some words\n", "give a table with recording_id and text"),
    ],
)
def test_unusable_transcripts_get_one_line_before_any_work(run, tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    status, _, messages = run(
        "train", tmp_path / "m", CORPUS / "audio", "--transcripts", tmp_path / "t.csv"
    )
    assert (status, len(messages.splitlines())) == (1, 1)
    assert cause in messages
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize("speakers", [1, 80])
def test_held_out_speech_shares_no_sentence_and_if_possible_no_speaker(speakers):
    utterances = [
        Utterance(
            None, TrainingText(str(n), "", f"s{n % speakers}"), [0] * 16_000, ((n % 700 + 1,),)
        )
        for n in range(800)
    ]
    learnt, tested = hold_out(utterances)
    assert 10 <= len(tested) <= 60
    assert {u.words for u in learnt}.isdisjoint(u.words for u in tested)
    assert {u.speaker for u in learnt}.isdisjoint(u.speaker for u in tested) == (speakers > 1)
