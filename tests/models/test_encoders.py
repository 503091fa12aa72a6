"""The encoder against Hugging Face's own code; and fetching, building and choosing models."""

import csv
import io
import json
import os
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
import torch
from conftest import CORPUS, column, saying, sentences, speech

import stddb
from stddb.acoustic.network import HEADS, open_session
from stddb.features.whisper_mel import LEVEL, whisper_mel
from stddb.layers.model_choice import named_model
from stddb.models import catalogue, encoders, heads, hub, whisper_encoder
from stddb.models.checkpoints import WHISPER_BASE
from stddb.runtime import user_cache
from stddb.training.head_network import HeadNetwork

BASE = encoders.ENCODERS["whisper-base"]
each_size = pytest.mark.parametrize("size", ["base", "tiny"])


@pytest.fixture(scope="module")
def samples():
    joined = np.concatenate([speech(name) for name in sentences()])[: 30 * 16_000]
    return (joined - joined.mean()) * LEVEL / joined.std()


def encoded(encoder, spectra):
    graph, features = whisper_encoder.encoder_graph(encoder.weights(), encoder.layers)
    return open_session(graph.serialised({"x": features})).run(
        None, {"whisper_mel": spectra[None]}
    )[0]


@each_size
def test_the_spectra_and_the_encoder_agree_with_the_reference_implementation(samples, size):
    from transformers import WhisperFeatureExtractor, WhisperModel

    spectra = WhisperFeatureExtractor()(samples, sampling_rate=16_000).input_features[0]
    assert whisper_mel(samples) == pytest.approx(spectra.T, abs=1e-3)
    encoder, layers = encoders.ENCODERS[f"whisper-{size}"], []
    reference = WhisperModel.from_pretrained(
        encoder.checkpoint.repository, revision=encoder.checkpoint.revision
    ).encoder
    for n in encoder.layers:
        reference.layers[n - 1].register_forward_hook(lambda _, __, output: layers.append(output))
    with torch.no_grad():
        reference(torch.from_numpy(spectra)[None])
    normed = [torch.layer_norm(own[0].reshape(1500, -1), (encoder.width,)) for own in layers]
    rows = torch.cat(normed, 1).numpy()
    expected = np.empty((1000, rows.shape[1]))
    expected[::2] = (2 * rows[::3] + rows[1::3]) / 3
    expected[1::2] = (rows[1::3] + 2 * rows[2::3]) / 3
    errors = (encoded(encoder, spectra.T)[0] - expected.clip(-7.94, 7.94)) / expected.std(axis=0)
    assert np.sqrt(np.mean(errors**2)) < 0.12  # int8 leaves about half of this


@each_size
def test_the_built_heads_agree_with_those_that_were_trained(samples, size):
    encoder, weights = heads.load(catalogue.FOLDER / size / "heads.npz")
    network, own = HeadNetwork(encoder, 40), samples[:96_000]
    network.load_state_dict(
        {name: torch.from_numpy(weights[name]) for name in network.state_dict()}
    )
    features = torch.from_numpy(encoded(encoder, whisper_mel(own)))
    features = (features - network.mean) / network.spread
    built = named_model(size).network.run(own)
    for name, logits in zip(HEADS, network(features, torch.ones(200, 1)), strict=True):
        gaps = torch.from_numpy(built[name]).softmax(1) - logits.softmax(1)
        assert gaps.abs().sum(1).mean() < 0.05


@pytest.fixture
def offline(tmp_path):
    """Runs a command on a computer with empty caches, whose hub refuses or never answers."""
    with socket.create_server(("127.0.0.1", 0)) as hub:

        def run(*arguments, hangs=False):
            environment = os.environ | {
                "HF_HOME": str(tmp_path / "hf"),
                "HF_ENDPOINT": f"http://127.0.0.1:{hub.getsockname()[1]}",
                "XDG_CACHE_HOME": str(tmp_path / "cache"),
                "NO_PROXY": "127.0.0.1",
                "HF_HUB_OFFLINE": "0" if hangs else "1",
            }
            command = [sys.executable, "-m", "stddb", *map(str, arguments)]
            return subprocess.run(
                command, env=environment, capture_output=True, text=True, timeout=200
            )

        yield run


@pytest.mark.skipif(sys.platform != "linux", reason="it moves the cache by XDG_CACHE_HOME")
@pytest.mark.slow
def test_with_no_network_adding_stops_and_says_how_to_go_on(offline, tmp_path, base_file):
    sound, path = CORPUS / "example.flac", tmp_path / "a.stddb"
    failed = offline("add", path, sound, hangs=True)
    assert (failed.returncode, len(failed.stderr.splitlines()), path.exists()) == (1, 1, False)
    assert "offline, give --model a folder" in failed.stderr
    listed = csv.DictReader(io.StringIO(offline("models", "--format", "csv").stdout))
    ready = {row["name"]: row["ready"].lower() for row in listed}
    assert [name for name, answer in ready.items() if answer == "true"] == ["english"]
    assert "openai/whisper-small" in ready
    refused = offline("search", base_file, "harvest", "--verify")
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "cannot fetch nvidia/parakeet" in refused.stderr
    grown = offline(
        "add", copy := shutil.copy(base_file, tmp_path / "b.stddb"), sound, "--words", "none"
    )
    assert (grown.returncode, "fetch" in grown.stderr) == (0, False)
    with stddb.connect(copy) as db:
        assert db.info()["model"] == "base"


def test_a_damaged_download_is_never_used(monkeypatch, tmp_path):
    (damaged := tmp_path / "model.safetensors").write_bytes(b"cut short")
    asked = []
    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda *a, **k: str(damaged))
    monkeypatch.setattr(hub, "download", lambda *_, again: asked.append(again) or damaged)
    with pytest.raises(stddb.StddbError, match="damaged"):
        WHISPER_BASE.weights()
    assert asked == [True]


def test_a_damaged_or_unfinished_build_is_made_again(monkeypatch, tmp_path):
    monkeypatch.setattr(user_cache, "cache_folder", lambda: tmp_path)
    assert user_cache.cached_or_made("net", lambda: b"first") == b"first"
    assert user_cache.cached_or_made("net", lambda: b"second") == b"first"
    (path,) = tmp_path.iterdir()
    path.write_bytes(b"firs")
    assert user_cache.cached("net") is None
    assert user_cache.cached_or_made("net", lambda: b"third") == b"third"


def test_a_model_is_carried_as_a_folder_and_a_folder_wins_over_a_name(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("models", "--fetch", "base", "--to", "english")[0] == 0
    assert "already holds" in run("models", "--fetch", "base", "--to", "english")[2]
    assert "takes one of base" in run("models", "--fetch", "huge")[2]
    assert run("add", "a.stddb", CORPUS / "example.flac", "--model", "english")[0] == 0
    assert json.loads(run("info", "a.stddb", "--format", "json")[1])["model"] == "base"


@pytest.mark.parametrize("name", catalogue.MODELS)
def test_the_listing_gives_the_true_size_of_a_model(run, tmp_path, name):
    run("models", "--fetch", name, "--to", tmp_path / name)
    listed = csv.DictReader(io.StringIO(run("models", "--format", "csv")[1]))
    (row,) = (row for row in listed if row["name"] == name)
    on_disk = sum(path.stat().st_size for path in (tmp_path / name).iterdir())
    assert float(row["size_mb"]) == pytest.approx(on_disk / 1e6, abs=1)


def test_tiny_answers_typed_and_spoken_queries(db):
    db.add(CORPUS / "audio", model="tiny")
    assert (db.info()["model"], db.check()) == ("tiny", [])
    said = saying("harvest")
    assert set(column(db.search("harvest", top_k=len(said)))) == said
    assert set(column(db.search_audio(CORPUS / "example.flac", top_k=len(said)))) == said
    assert not any(column(db.search(["philosophy", "Timbuktu"]), "decision"))


def test_a_new_database_gets_base_and_an_old_one_keeps_its_model(db, demo_copy, real_default):
    db.add(CORPUS / "example.flac")
    assert db.info()["model"] == "base"
    with stddb.connect(demo_copy) as old:
        old.add(CORPUS / "example.flac")
        assert old.info()["model"] == "english"
        old.remove("example")
        old.reindex(model="base")
        assert (old.info()["model"], old.check()) == ("base", [])
        assert set(column(old.search("harvest", top_k=len(saying("harvest"))))) == saying("harvest")
