"""What is searched: the chosen recordings of one file, and that file's share of an archive."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

from stddb.layers.corpus import Corpus
from stddb.scoring.background import Background
from stddb.search.options import SearchOptions, chosen_recordings
from stddb.search.query import Query

MOST_VERIFIED = 40
MARKED = 100.0  # log odds beyond this are a person's verdict
_SPARE_EFFORT = 2  # times a file's fair share, since a term may be said mostly in one


class Request(NamedTuple):
    """What one file is asked. It can be sent to another process."""

    query: Query
    options: SearchOptions
    share: float = 1.0  # of all the speech that is searched; less than 1 in an archive
    backgrounds: Mapping[Hashable, Background] = {}  # an archive's spoken norms, by front end

    @property
    def depth(self) -> int:
        """How many hits must leave a file, since verifying may raise some of the later ones."""
        return max(self.options["top_k"], MOST_VERIFIED * self.options["verify"])


class Scope(NamedTuple):
    file: Corpus  # all of it: for its settings, its examples and its marks
    searched: Corpus
    share: float = 1.0
    backgrounds: Mapping[Hashable, Background] = {}

    @classmethod
    def of(cls, file: Corpus, request: Request) -> "Scope":
        searched = file.among(chosen_recordings(request.options))
        return cls(file, searched, request.share, request.backgrounds)

    def effort(self, usual: int, least: int) -> int:
        """Return how many places a stage keeps, for this share of the speech."""
        return max(least, round(usual * min(1.0, _SPARE_EFFORT * self.share)))
