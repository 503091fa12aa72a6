"""Seeded mutations of our own fixtures: each gives a result, or one line that names the file."""

import json
import random
import re

import pytest
from formats import samples
from ingest.test_imports import FILES
from ingest.test_lattice_imports import LATTICES

from stddb.acoustic.model_files import Description, parse_calibration
from stddb.errors import StddbError
from stddb.formats import nist
from stddb.formats.detection import ReadingOptions, read_recognised
from stddb.formats.lexicon import read_lexicon
from stddb.formats.passages import read_passages
from stddb.formats.tables.judgments import parse_judgments
from stddb.formats.tables.metadata import read_metadata
from stddb.formats.tables.terms import read_terms
from stddb.formats.text import read_text
from stddb.models.catalogue import BUNDLED_FOLDER

ODD = [
    *"0 -1 1e999 nan 99999999999999999999 0.0000001 null true [] {}".split(),
    *"\"',;=<>%\\*_",
    *["", " ", "\t", "\n", "\0", "\ufeff", "²", "٣", "\\ud800", "9" * 5000, "&x;", "-->", "[[[["],
]
MUTANTS = 400
PLACE = 'channel="1" tbeg="0.5" dur="2"'
OTHERS = {
    "terms.csv": (read_terms, 'term,group\nnew york,a\n"Zoé",b\n'),
    "kwlist.xml": (read_terms, '<kwlist><kw kwid="1"><kwtext>new york</kwtext></kw></kwlist>'),
    "ecf.xml": (nist.read_ecf, f'<ecf><excerpt audio_filename="a.wav" {PLACE}/></ecf>'),
    "kwslist.xml": (
        nist.read_kwslist,
        f'<kwslist><detected_kwlist kwid="1"><kw file="a" {PLACE} score="0.5" decision="YES"/>'
        "</detected_kwlist></kwslist>",
    ),
    "sheet.csv": (read_metadata, "file;born;gain;day\n007;1931;1,5;31.05.2024\nb;2;2,5;1.6.2024\n"),
    "sheet.json": (
        read_metadata,
        json.dumps([{"id": "a", "n": 1, "tags": ["x"], "at": {"b": 2}}] * 2),
    ),
    "lexicon.txt": (read_lexicon, "café(2) 0.5 K AE F EY # note\nnew york\tN UW\n"),
    "sentences.tsv": (read_passages, "recording_id\ttext\na\tcafé noir\n"),
    "judgments.csv": (
        lambda path: parse_judgments(path, read_text(path)),
        "query,recording_id,channel,start_s,end_s,correct\ncafé,a,1,1.5,2.25,true\n",
    ),
}
TRANSCRIPTS = FILES | samples.FILES | {f"{dialect}.lat": text for dialect, text in LATTICES.items()}


def mutants(text):
    chance = random.Random(text)
    for _ in range(MUTANTS):
        parts = re.findall(r"\d+\.?\d*|\w+|.", text, re.DOTALL)
        if chance.random() < 0.2:
            parts = text.splitlines(keepends=True)
        for _ in range(chance.choice([1, 1, 2, 4])):
            n, other = chance.randrange(len(parts) + 1), chance.choice(parts or [""])
            edits = [[], [other], [other, *parts[n : n + 1]], *[[chance.choice(ODD)]] * 3]
            parts[n : len(parts) if chance.random() < 0.03 else n + 1] = chance.choice(edits)
        yield "".join(parts).encode(chance.choice(["utf-8"] * 9 + ["utf-16"]))


def survivors(path, text, read):
    kept = []
    for data in mutants(text):
        path.write_bytes(data)
        try:
            read(path)
            kept.append(data)
        except StddbError as error:
            line = str(error)
        else:
            continue
        assert line.startswith(str(path.parent)), data
        assert "\n" not in line, data
    return kept


@pytest.mark.parametrize("name", OTHERS)
def test_lists_and_tables(tmp_path, name):
    read, text = OTHERS[name]
    assert survivors(tmp_path / name, text, read)


@pytest.mark.parametrize("name", TRANSCRIPTS)
@pytest.mark.slow
def test_transcripts_and_lattices_down_to_a_search(db, tmp_path, name):
    (tmp_path / "words.txt").write_text("".join(f"w{n} {n}\n" for n in range(20)))
    path, options = tmp_path / name.split("/")[-1], ReadingOptions()
    kept = survivors(path, TRANSCRIPTS[name], lambda path: read_recognised(path, options))
    paths = [path.with_name(f"{n}{path.suffix}") for n in range(len(kept))]
    for own, data in zip(paths, kept, strict=True):
        own.write_bytes(data)
    report = db.import_files(paths)
    assert report.indexed
    assert all(line.startswith(str(tmp_path)) for line in report.failures)
    assert all(0 <= row[5] <= 1 for row in db.search("new york", top_k=1000).fetchall())
    assert db.check() == []


@pytest.mark.parametrize(
    ("name", "parse"),
    [
        ("model.json", lambda data: Description.parse(data.decode())),
        ("calibration.json", parse_calibration),
    ],
)
def test_a_models_own_files(name, parse):
    """The model turns these two kinds of error into a line that names the file."""
    text, refused = (BUNDLED_FOLDER / name).read_text(encoding="utf-8"), 0
    for data in mutants(text):
        try:
            parse(data)
        except (ValueError, TypeError):
            refused += 1
    assert 0 < refused < MUTANTS
