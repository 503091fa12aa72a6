"""What people make of discovered terms: words with a pronunciation, and their clips."""

from pathlib import Path

import pyarrow as pa

from stddb.engine import discovering
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting.clips import write_clips
from stddb.exporting.results import Results, as_hits
from stddb.runtime.atomic_write import save_text

_CLIP_PADDING_S = 0.15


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
