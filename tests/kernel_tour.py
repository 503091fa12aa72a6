"""Use each part of stddb once, and list the kernels that Python calls, with their types.

After changing what a kernel takes, run this file. It writes stddb/runtime/kernels.jsonl afresh.
"""

import json
import tempfile
from pathlib import Path
from unittest import mock

import numba
import numpy as np
from conftest import CORPUS, WHISPER, save, sentences, silence, speech, write_ctm

import stddb
from stddb.runtime import precompile
from stddb.search.candidates import sieve
from stddb.search.stages import spoken

EXAMPLE = CORPUS / "example.flac"
SUBTITLE = f"1\n00:00:00,000 --> 00:00:04,000\n{sentences()['sea/lamp']}\n"
LATTICE = """VERSION=1.0\nN=3 L=3\nI=0 t=0\nI=1 t=0.4\nI=2 t=0.8
J=0 S=0 E=1 W=three p=0.6\nJ=1 S=0 E=1 W=free p=0.4\nJ=2 S=1 E=2 W=weeks p=1\n"""


def search_every_way(db):
    for term in ("Marrowick", "harvest festival", sentences()["sea/lamp"], "*house", "BBC"):
        db.search(term)
    db.search_audio(EXAMPLE)
    db.find("harvest NEAR/5 barley")
    db.sql("SELECT heard(recording_id, 0, 2) FROM recordings").fetchall()
    for method in ("suffix", "lattice"):
        db.search("harvest", method=method, rerank=True)
        db.search_audio(EXAMPLE, method=method)
    for method in ("rails", "dtw"):
        db.search_audio(EXAMPLE, method=method)
    with (  # as in a large corpus
        mock.patch.object(sieve, "_ARCS_PER_CANDIDATE", 0),
        mock.patch.object(spoken, "_MOST_FRAMES_SCANNED", 0),
    ):
        db.search("harvest")
        db.search_audio(EXAMPLE)
    db.repeats().fetchall()
    db.key_terms().fetchall()


def add_words(db, folder):
    db.import_files(write_ctm(folder / "words.ctm", **{"farm/barley": "that year the harvest"}))
    (text := folder / "long.txt").write_text(" ".join(sentences().values()), encoding="utf-8")
    db.import_files(text)
    (cues := folder / "lamp.srt").write_text(SUBTITLE, encoding="utf-8")
    db.import_files(cues, recording="sea/lamp")
    (lattice := folder / "rain.slf").write_text(LATTICE, encoding="utf-8")
    db.import_files(lattice, recording="farm/rain")
    db.search("harvest", method="words", rerank=True)


def tour(folder):
    """Give the name of each part when it is done."""
    parts = [part for name in sentences() for part in (speech(name), silence(0.5))]
    audio = [CORPUS / "audio", save(folder / "long.wav", np.concatenate(parts))]
    for model in ("base", "english"):
        with stddb.connect(folder / f"{model}.stddb") as db:
            db.add(audio, model=model, words="none")
            yield "add"
            search_every_way(db)
            add_words(db, folder)
            search_every_way(db)
            if model == "base":
                db.search(
                    "Marrowick", top_k=2, among="sea/keeper", verify=True, whisper_model=WHISPER
                )
                db.transcribe("sea/keeper", whisper_model=WHISPER)
                db.transcribe("sea/nets")
                db.redact("long", 1, 2)
            db.reindex()
            db.check()
            yield "the rest"
    with stddb.connect(folder / "none.stddb") as db:
        db.add(audio, model="none", words="none")
        db.search_audio(EXAMPLE)
        yield "the rest"


def kernels_called():
    """In the order of first use. Those of ``add`` go last, since it compiles them itself."""
    called, by_part, dispatcher = [], {}, numba.core.dispatcher._DispatcherBase
    compile_for = dispatcher._compile_for_args

    def noted(kernel, *values):
        kinds = (precompile.described(kernel.typeof_pyval(value)) for value in values)
        called.append(json.dumps([f"{kernel.__module__}:{kernel.__name__}", *kinds]))
        return compile_for(kernel, *values)

    with (
        mock.patch.object(dispatcher, "_compile_for_args", noted),
        mock.patch.object(precompile, "_marker", return_value=None),
        tempfile.TemporaryDirectory() as folder,
    ):
        for part in tour(Path(folder)):
            by_part = dict.fromkeys(called, part) | by_part
    return sorted(dict.fromkeys(called), key=lambda line: by_part[line] == "add")


if __name__ == "__main__":
    precompile.KERNELS.write_text("\n".join(kernels_called()) + "\n", encoding="utf-8")
