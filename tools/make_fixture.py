"""Make tests/fixtures/format-N.stddb.xz. Run it once for each new format, and keep the old files.

The bundled network would make the file large, so it gets one linear layer instead, which has
learnt that network's phones in these very recordings by heart.
"""

import json
import lzma
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from onnx import TensorProto, helper, numpy_helper

import stddb
from stddb.audio.clock import SAMPLES_PER_TICK
from stddb.commands.demo import CORPUS
from stddb.features.log_mel import BANDS, log_mel
from stddb.layers.model_choice import load_model

RECORDINGS = [CORPUS / "audio" / "sea" / "keeper.ogg", CORPUS / "audio" / "farm" / "supper.ogg"]
TAPS, STRIDE = 9, 3
LATTICE = "I=0 t=0\nI=1 t=0.5\nJ=0 S=0 E=1 W=ferry p=0.75\nJ=1 S=0 E=1 W=fairy p=0.25\n"


def write_model(folder: Path) -> None:
    teacher, inputs, targets = load_model("english"), [], []
    for path in RECORDINGS:
        samples = soundfile.read(path, dtype="float32")[0]
        samples = samples[: len(samples) - len(samples) % (STRIDE * SAMPLES_PER_TICK)]
        logits = teacher.network.run(samples)["phone_logits"]
        padded = np.pad(log_mel(samples), ((STRIDE, TAPS), (0, 0)))
        inputs += [padded[STRIDE * n :][:TAPS].T.ravel() for n in range(len(logits))]
        targets += list(12.0 * (logits == logits.max(axis=1, keepdims=True)))
    rows = np.array(inputs)
    weights = np.linalg.solve(
        rows.T @ rows + 20 * np.eye(rows.shape[1]), rows.T @ np.array(targets)
    )
    filters = numpy_helper.from_array(weights.T.reshape(-1, BANDS, TAPS).astype(np.float32), "w")
    outputs = ["phone_logits", "embedding"]
    nodes = [
        helper.make_node("Transpose", ["log_mel"], ["x"], perm=[0, 2, 1]),
        helper.make_node("Conv", ["x", "w"], ["y"], strides=[STRIDE], pads=[STRIDE] * 2),
        *(helper.make_node("Transpose", ["y"], [name], perm=[0, 2, 1]) for name in outputs),
    ]
    ends = [
        helper.make_tensor_value_info(n, TensorProto.FLOAT, None) for n in ["log_mel", *outputs]
    ]
    graph = helper.make_graph(nodes, "fixture", ends[:1], ends[1:], [filters])
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    (folder / "model.onnx").write_bytes(model.SerializeToString())
    described = {"frame_s": 0.03, "input": "log_mel", "spelling": "english"}
    (folder / "model.json").write_text(
        json.dumps(described | {"phones": teacher.description.phones})
    )


def write_database(folder: Path) -> int:
    texts = {
        "sheet.csv": "file,speaker,born\nkeeper,007,1931\n",
        "said.ctm": "letter 1 1.0 0.5 Featherstonehaugh 0.9\n",
        "heard.slf": LATTICE,
        "lexicon.txt": "Featherstonehaugh F AE N SH AO\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    with stddb.connect(folder / "fixture.stddb") as db:
        db.add(RECORDINGS, model=folder, metadata=folder / "sheet.csv", words="none")
        db.import_files([folder / "said.ctm", folder / "heard.slf"], lexicon=folder / "lexicon.txt")
        db.search("harvest", top_k=1, save="may")
        db.assign_speaker("keeper", 0, 2, "Narrator")
        db.correct("letter", 1.0, 1.5, "Featherstonehaugh")
        db.sql("""
            UPDATE recordings SET path = '/audio/' || parse_filename(path);
            INSERT INTO terms VALUES ('lighthouse');
            INSERT INTO judgments VALUES ('harvest', 'keeper', 1, 3.0, 3.5, false);
            CREATE TABLE notes AS SELECT 'mine' AS note;
        """)
        version = db.info()["format"]
        db.reindex()  # leaves a fresh copy, without the blocks that held the old paths
    return version


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_model(Path(scratch))
        target = Path(__file__).parent.parent / "tests" / "fixtures"
        with (target / f"format-{write_database(Path(scratch))}.stddb.xz").open("xb") as file:
            file.write(lzma.compress(Path(scratch, "fixture.stddb").read_bytes()))
