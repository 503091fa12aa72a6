"""What people make of discovered terms: words with a pronunciation, and a finding aid."""

from collections.abc import Collection
from pathlib import Path

import pyarrow as pa

from stddb.engine import discovering, speakers
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting.clips import write_clips
from stddb.exporting.finding_aid import RecordingEntry, finding_aid_bytes
from stddb.exporting.results import Results, as_hits
from stddb.formats.annotations import grouped
from stddb.runtime.atomic_write import save_text
from stddb.store.member_names import DATABASE, full_id
from stddb.store.metadata import metadata_columns
from stddb.store.redactions import read_redactions

_CLIP_PADDING_S = 0.15
_MOST_NAMES = 100  # that are looked for among a recording's key terms


def write_word_list(engine: Engine, folder: Path, audio_root: Path | None) -> list[str]:
    """Write the named words, and a clip of each place that is right. Return any failures."""
    right = []
    lines = set()
    for reader, chosen in engine.each_file():
        corpus = reader.corpus()
        marks = (mark for mark in discovering.named_marks(corpus) if mark.correct)
        right += [m._asdict() | {"recording_id": chosen.full_id(m.recording_id)} for m in marks]
        lexicon = corpus.settings.lexicon
        lines |= {f"{word}\t{' '.join(said)}\n" for word in lexicon for said in lexicon[word]}
    if not right:
        raise StddbError("no word has been named yet: open a term, and type its spelling")
    save_text(folder / "lexicon.txt", "".join(sorted(lines)))
    hits = as_hits(pa.Table.from_pylist(right), engine.locator())
    return write_clips(
        Results(engine.reading, "words", hits, None, audio_root), folder, _CLIP_PADDING_S
    )


def finding_aid(engine: Engine, among: Collection[str] | None, top_k: int, out: Path) -> bytes:
    finding_aid_bytes("", [], out)  # refuses a wrong name before the long work
    found = discovering.key_terms(engine, max(top_k, _MOST_NAMES), among).to_pylist()
    terms = grouped((full_id(row.get(DATABASE), row["recording_id"]), row) for row in found)
    turns = speakers.turns_of(engine, among)
    columns = engine.columns()
    described = [name for name in metadata_columns(engine.for_tables()) if name != DATABASE]
    recordings = []
    for reader, chosen in engine.each_file(among):
        with reader.borrow() as connection:
            closed = read_redactions(connection, chosen.ids)
        for own_id in chosen.ids:
            name = chosen.full_id(own_id)
            entry = RecordingEntry(
                name,
                reader.corpus().durations_s[own_id],
                {column: columns[column][name] for column in described},
                list(dict.fromkeys(turn.speaker for turn in turns.get(name, []))),
                closed.get(own_id, []),
                terms.get(name, [])[:top_k],
                [term for term in terms.get(name, []) if term["is_name"]],
            )
            recordings.append(entry)
    return finding_aid_bytes(engine.name.stem, recordings, out)
