"""What people make of discovered terms: words with a pronunciation, and a finding aid."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from stddb.engine import discovering, speakers
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting.clips import write_clips
from stddb.exporting.finding_aid import RecordingEntry, finding_aid_bytes
from stddb.exporting.results import Results, as_hits
from stddb.formats.annotations import grouped
from stddb.formats.tables.judgments import Judgment
from stddb.ingest import shard_writer
from stddb.phonetics.speller import check_term
from stddb.phonetics.words import split_words
from stddb.runtime.atomic_write import save_text
from stddb.store import judgments
from stddb.store.metadata import metadata_columns
from stddb.store.redactions import read_redactions
from stddb.store.settings import changing_index, write_lexicon

_CLIP_PADDING_S = 0.15
_MOST_NAMES = 100  # that are looked for among a recording's key terms


def name_term(engine: Engine, spelling: str, phones: str, marks: Sequence[Judgment]) -> None:
    """Store a pronunciation, and move the marks to the word, so that typing it finds the term."""
    check_term(spelling)
    with (file := engine.as_file()).writing() as connection, changing_index(connection):
        settings, words = (corpus := file.reader.corpus()).settings, split_words(spelling)
        said = dict.fromkeys(
            [*settings.lexicon.get(" ".join(words), ()), settings.speller.parse(phones)]
        )
        settings = replace(settings, lexicon={**settings.lexicon, " ".join(words): list(said)})
        write_lexicon(connection, settings.lexicon)
        if {*words} <= {*corpus.written_words()}:  # a transcript must be spelt as queries are
            shard_writer.respell_words(connection, settings)
        for mark in marks:
            judgments.set_mark(connection, mark._replace(correct=None))  # type: ignore[arg-type]
        judgments.write_judgments(connection, [mark._replace(query=spelling) for mark in marks])


def write_word_list(engine: Engine, folder: Path, audio_root: Path | None) -> list[str]:
    """Write the named words, and a clip of each place that is right. Return any failures."""
    corpus = engine.as_file().reader.corpus()
    if not (right := [m._asdict() for m in discovering.named_marks(corpus) if m.correct]):
        raise StddbError("no word has been named yet: open a term, and type its spelling")
    lexicon = sorted(corpus.settings.lexicon.items())
    save_text(
        folder / "lexicon.txt",
        "".join(f"{w}\t{' '.join(p)}\n" for w, said in lexicon for p in said),
    )
    results = Results(
        engine.reading, "words", as_hits(pa.Table.from_pylist(right)), None, audio_root
    )
    return write_clips(results, folder, _CLIP_PADDING_S)


def finding_aid(engine: Engine, among: Collection[str] | None, top_k: int, out: Path) -> bytes:
    finding_aid_bytes("", [], out)  # refuses a wrong name before the long work
    found = discovering.key_terms(engine, max(top_k, _MOST_NAMES), among).to_pylist()
    terms, turns = (
        grouped((row["recording_id"], row) for row in found),
        speakers.turns_of(engine, among),
    )
    columns, closed = engine.columns(), read_redactions(engine.connection, among)
    described = metadata_columns(engine.connection)
    recordings = [
        RecordingEntry(
            name,
            duration_s,
            {column: columns[column][name] for column in described},
            list(dict.fromkeys(turn.speaker for turn in turns.get(name, []))),
            closed.get(name, []),
            terms.get(name, [])[:top_k],
            [term for term in terms.get(name, []) if term["is_name"]],
        )
        for name, duration_s in engine.as_file().reader.corpus().among(among).durations_s.items()
    ]
    return finding_aid_bytes(engine.name.stem, recordings, out)
