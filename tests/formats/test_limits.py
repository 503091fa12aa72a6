"""Past a limit the refusal is one line; odd input within the limits stays small."""

import gzip
import io
import pickle
import shutil
import tracemalloc

import numpy as np
import openpyxl
import pytest
from conftest import CORPUS, RATE, column, rows, save, silence, speech, write_ctm

import stddb
from stddb.formats.detection import MOST_ARCS
from stddb.formats.tables.metadata import read_metadata
from stddb.formats.tables.terms import read_terms
from stddb.formats.text import MOST_UNPACKED
from stddb.models.catalogue import BUNDLED_FOLDER
from stddb.phonetics import g2p

METHODS = ("auto", "suffix", "lattice")


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda db: db.search("a" * 1001), "at most 1,000 characters"),
        (lambda db: db.search("777777 " * 70), "at most 1,000 phones"),
        (lambda db: db.search_phones("AH " * 1001), "at most 1,000 phones"),
        (
            lambda db: db.search("a", top_k=100_001),
            "top_k must be a whole number from 1 to 100,000",
        ),
        (lambda db: db.search_audio([CORPUS / "example.flac"] * 101), "at most 100 takes"),
    ],
)
def test_a_query_past_its_limit(demo, ask, cause):
    with pytest.raises(stddb.StddbError, match=f"^.{{0,200}}{cause}"):
        ask(demo)


@pytest.mark.parametrize("method", METHODS)
def test_the_longest_and_the_shortest_terms_are_searched(demo, method):
    assert len(rows(demo.search_phones("AH", method=method, top_k=7))) == 7
    assert not any(column(demo.search("the keeper rows " * 31, method=method), "decision"))


def test_an_example_past_its_limit(demo, tmp_path):
    with pytest.raises(stddb.StddbError, match=r"long\.wav: an example may last at most 30 s"):
        demo.search_audio(save(tmp_path / "long.wav", np.tile(speech("sea/keeper"), 10)))


def test_files_past_their_limits(db, tmp_path):
    with (tmp_path / "huge.ctm").open("wb") as file:
        file.truncate(MOST_UNPACKED + 1)
    (tmp_path / "bomb.ctm.gz").write_bytes(gzip.compress(bytes(1 << 20)) * 5000)
    (tmp_path / "wide.slf").write_text("I=0 t=0\nI=1 t=1\n" + "J=0 S=0 E=1\n" * (MOST_ARCS + 1))
    (tmp_path / "deep.eaf").write_text('<?xml version="1.0"?>' + "<a>" * 10**6)
    (tmp_path / "deep.json").write_text('{"segments": ' + "[" * 10**6)
    assert [line.split(": ")[1][:28] for line in db.import_files(tmp_path).failures] == [
        "it unpacks to over 256 MB; s",
        "its XML nests more than 100 ",
        "not usable JSON (maximum rec",
        "it is over 256 MB, the limit",
        "it has over 2,000,000 arcs; ",
    ]


def test_a_stray_cell_in_the_far_corner_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "file", "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(stddb.StddbError, match=r"a\.xlsx: .*as far as XFD1048576"):
        read_metadata(tmp_path / "a.xlsx")


def test_entities_are_not_expanded(tmp_path):
    (path := tmp_path / "a.xml").write_text('<!DOCTYPE k [<!ENTITY a "aaaa">]><kwlist>&a;</kwlist>')
    with pytest.raises(stddb.StddbError, match="entities"):
        read_terms(path)


def test_a_corpus_of_one_repeated_sound(db, tmp_path):
    syllable = speech("sea/keeper")[int(0.6 * RATE) :][: 480 * 10]
    db.add(save(tmp_path / "a.wav", np.tile(np.append(syllable, silence(0.06)), 800)))
    db.import_files(write_ctm(tmp_path / "a.ctm", b="light " * 20_000))
    searches = [
        *(lambda m=m: db.search("light light", method=m) for m in (*METHODS, "words")),
        *(lambda m=m: db.search_like("a", 36, 39, method=m) for m in ("auto", "rails", "dtw")),
    ]
    for search in searches:
        search()  # compiles
        tracemalloc.start()
        assert len(rows(search())) == 20
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 200e6


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("name", ["statistics.npz", "letter_to_sound.npz"])
@pytest.mark.parametrize("is_bare", [True, False])
def test_nothing_in_a_model_folder_is_unpickled(db, tmp_path, name, is_bare):
    folder, trap = shutil.copytree(BUNDLED_FOLDER, tmp_path / "model"), Trap(tmp_path / "sprung")
    source = BUNDLED_FOLDER / name if name.startswith("stat") else g2p.BUNDLED_PATH
    with np.load(source) as real:
        np.savez(data := io.BytesIO(), **{key: np.array([trap]) for key in real})
    (folder / name).write_bytes(pickle.dumps(trap) if is_bare else data.getvalue())
    with pytest.raises(stddb.StddbError, match=name):
        db.add(CORPUS / "example.flac", model=folder)
    assert not trap.path.exists()


def test_nothing_in_a_database_is_unpickled(demo_copy):
    with stddb.connect(demo_copy) as db:
        db.sql("UPDATE stddb_index.arrays SET dtype = '|O' WHERE name = 'signatures'")
        with pytest.raises(stddb.StddbError, match="wrongly described"):
            db.search_like("sea/keeper", 0.6, 1.2, method="rails")
