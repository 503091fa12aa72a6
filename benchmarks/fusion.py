"""The default model with Whisper's transcript imported, beside fuzzy grep of that transcript."""

import shutil

import stddb
from benchmarks.common import ENGLISH_SETS, show, speech_sets
from benchmarks.transcript_search import fuzzy_grep


def main() -> None:
    for speech in speech_sets(__doc__, *ENGLISH_SETS, "world-dev"):
        (transcript,) = speech.folder.glob("whisper-*.ctm")
        title = f"{speech.folder.name}, {transcript.stem}"
        with stddb.connect(shutil.copy(speech.indexed_file(), speech.work / "copy")) as db:
            db.import_files(transcript)
            show(f"{title}, fuzzy grep", speech.score(fuzzy_grep(db, speech.terms())))
            show(f"{title}, with sound", speech.score(db.search(speech.terms(), top_k=100)))


if __name__ == "__main__":
    main()
