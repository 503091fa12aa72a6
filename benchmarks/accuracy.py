"""The default model with default settings: typed terms and spoken examples, on every set."""

from benchmarks.common import ENGLISH_SETS, WORLD_SETS, show, speech_sets, timed


def main() -> None:
    for speech in speech_sets(__doc__, *ENGLISH_SETS, *WORLD_SETS):
        name, terms = speech.folder.name, speech.terms()
        with speech.indexed("default") as db:
            hits, seconds = timed(db.search, terms, top_k=100)
            show(f"{name}, {1000 * seconds / len(terms):.0f} ms a term", speech.score(hits))
            if (speech.folder / "examples").exists():
                for title, queries in (
                    ("one example", speech.examples()),
                    ("all takes", speech.takes()),
                ):
                    hits = db.search_audio(queries, top_k=300)
                    show(f"{name}, {title}", speech.score(hits, examples=True))


if __name__ == "__main__":
    main()
