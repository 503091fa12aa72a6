"""Files as people save them."""

import datetime
import io
import json

import pyarrow as pa
import pyarrow.parquet
import pytest

from stddb.errors import StddbError
from stddb.formats.lexicon import read_lexicon
from stddb.formats.passages import read_passages
from stddb.formats.tables.metadata import read_metadata
from stddb.formats.tables.results import write_results
from stddb.formats.tables.terms import read_terms
from stddb.formats.transcripts.ctm import parse_ctm
from stddb.phonetics.speller import Speller

TABLE = "recording_id,name,age,level,born,code\n007,Zoé,31,1.5,1990-05-01,012\nb,,,,,7\n"
ROWS = [
    {"name": "Zoé", "age": 31, "level": 1.5, "born": datetime.date(1990, 5, 1), "code": "012"},
    {"name": None, "age": None, "level": None, "born": None, "code": "7"},
]
KEYED = [{"recording_id": key, **row} for key, row in zip(["007", "b"], ROWS, strict=True)]


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "given"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def as_parquet(rows):
    data = io.BytesIO()
    pyarrow.parquet.write_table(pa.Table.from_pylist(rows), data)
    return data.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace("\n", "\r\n").encode("cp1252"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", ";").replace("1.5", "1,5"),
        "Speakers, 2024\n\n" + TABLE.replace("recording_id", " Recording ID ") + ",,,,,\n",
        json.dumps(KEYED, default=str),
        "\n".join(json.dumps(row, default=str) for row in KEYED),
        json.dumps({"007": ROWS[0], "b": ROWS[1]}, default=str),
        as_parquet(KEYED),
    ],
    ids=range(11),
)
def test_metadata_keeps_its_types_however_it_is_saved(file, content):
    metadata = read_metadata(file(content))
    assert metadata.keys == ["007", "b"]
    assert metadata.columns.to_pylist() == ROWS


@pytest.mark.parametrize(
    "content",
    [
        "new york\n\n  Zoé \nnew york\n",
        "new york\r\nZoé".encode("utf-16"),
        "id\tTerm\n1\tnew york\n2\tZoé\n",
        '<kwlist><kw kwid="1"><kwtext>new york</kwtext></kw><kw><kwtext>Zoé</kwtext></kw></kwlist>',
    ],
)
def test_term_lists(file, content):
    assert read_terms(file(content)) == ["new york", "Zoé"]


@pytest.mark.parametrize(
    "content",
    [
        ";;; names\nZOÉ  Z OW1 IY0\nZOÉ(2)  Z OW\n",
        "zoé\t1.0\tz ow iy\nzoé\t0.5\tz ow\n",
        "Word;Phones\nZoé;Z OW IY\nZoé;Z OW\n",
    ],
)
def test_lexicons(file, content):
    assert read_lexicon(file(content), Speller().parse) == {"zoé": [("Z", "OW", "IY"), ("Z", "OW")]}


def read_ctm(path):
    return parse_ctm(path, path.read_text(encoding="utf-8"))


def test_ctm(file):
    text = (
        ";; made by hand\nmy call A 0.5 0.25 yes 0.9\nmy call B 1,5 1 (no)\nmy call A 3 1 <unk>\n"
    )
    assert read_ctm(file(text)) == {
        "my call": [(1, 0.5, 0.75, "yes", 0.9, None), (2, 1.5, 2.5, "no", None, None)]
    }


def test_training_transcripts_from_a_table_or_a_ctm(file):
    table = read_passages(file("Recording_ID\tText\na\tone two\nb\t\n"))
    assert [passage[:2] for passage in table] == [("a", "one two"), ("b", "")]
    timed = read_passages(file("a 1 1 0.5 one\na 1 1.5 0.5 two\na 1 9 1 three\n"))
    assert [(p.text, p.start_s, p.end_s) for p in timed] == [
        ("one two", 0.5, 2.5),
        ("three", 8.5, 10.5),
    ]


@pytest.mark.parametrize(
    ("reader", "content", "cause"),
    [
        (read_ctm, "\na 1 x 1 word\n", "line 2: .*not times"),
        (read_ctm, "a 1 -3 1 word\n", "line 1: the start"),
        (read_ctm, "", "no words"),
        (read_metadata, "recording_id,a\nx,1,2\n", "line 2: 3 cells"),
        (read_metadata, '[{"id": 1},', "not valid JSON"),
        (read_metadata, b"PK\x03\x04", "save it as CSV"),
        (read_metadata, "", "empty"),
        (read_terms, "\n\n", "no terms"),
        (read_terms, "a\tb\n", "no column is headed 'term'"),
        (read_lexicon, "lonely\n", "line 1: expected a word"),
        (read_passages, "recording_id,words\na,b\n", "no column is headed 'text'"),
    ],
)
def test_faults_name_the_file_and_the_cause(file, reader, content, cause):
    with pytest.raises(StddbError, match=f"given.*{cause}"):
        reader(file(content))


def test_written_text_stays_text():
    table = pa.table({"query": ['=SUM("a",1)', "\x1b[2J"], "score": [-0.5, float("nan")]})
    written = {kind: io.StringIO() for kind in ("csv", "json", "table")}
    for kind, output in written.items():
        write_results(table, kind, output)
    assert written["csv"].getvalue().splitlines()[1] == '"\'=SUM(""a"",1)",-0.5'
    assert json.loads(written["json"].getvalue())[1] == {"query": "\x1b[2J", "score": None}
    assert "\x1b" not in written["table"].getvalue()


@pytest.mark.parametrize(
    ("rows", "expected", "warning"),
    [
        ("a;31.05.2024\nb;1.6.2024", [datetime.date(2024, 5, 31), datetime.date(2024, 6, 1)], ""),
        ("a;5/31/2024\nb;6/1/2024", [datetime.date(2024, 5, 31), datetime.date(2024, 6, 1)], ""),
        ("a;5/3/2024\nb;6/1/2024", ["5/3/2024", "6/1/2024"], "the day or the month"),
        ("a;1.931\nb;2.5", [1.931, 2.5], ""),
        ("a;1.931\nb;12", [1.931, 12], "read as a fraction"),
        ("a;1.931;0,5\nb;12;1", ["1.931", "12"], "fraction or thousands"),
        ('a,"1,5"\nb,2', [1.5, 2], ""),
        ('a,"1,500"\nb,2', ["1,500", "2"], "fraction or thousands"),
    ],
)
def test_dates_and_numbers_are_read_where_the_table_shows_how(
    file, caplog, rows, expected, warning
):
    header = rows[1].join(["file", "value", "other"])
    assert read_metadata(file(f"{header}\n{rows}\n")).columns["value"].to_pylist() == expected
    assert warning in caplog.text
    assert bool(warning) == ("column 'value'" in caplog.text)
