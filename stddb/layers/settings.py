"""How a database's layers were made, so that a query is processed as its corpus was."""

from dataclasses import dataclass, field
from functools import cached_property

from stddb.acoustic.model_files import Calibration
from stddb.acoustic.phone_lattice import DEFAULT_DENSITY
from stddb.acoustic.tuning import Tuning
from stddb.acoustic.vocabulary import Vocabulary
from stddb.layers.front_end import FrontEnd
from stddb.layers.indexes import Hashing
from stddb.phonetics.speller import Lexicon, Speller
from stddb.runtime.arrays import Floats
from stddb.scoring.scorer import Scorer


@dataclass(frozen=True)
class Settings:
    """Each part is None until there has been audio to need it."""

    front_end: FrontEnd | None = None
    frame_kinds: tuple[str, ...] = ()
    hashing: Hashing | None = None
    gaussian: Floats | None = None
    lexicon: Lexicon = field(default_factory=dict)  # the user's own
    lattice_density: float = DEFAULT_DENSITY

    @property
    def calibration(self) -> Calibration:
        return self.front_end.model.calibration if self.front_end and self.front_end.model else {}

    @property
    def tuning(self) -> Tuning:
        return (self.front_end or FrontEnd(None)).tuning

    @property
    def scorer(self) -> Scorer | None:
        return self.front_end.model.scorer if self.front_end and self.front_end.model else None

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary.of(self.speller)

    @cached_property
    def speller(self) -> Speller:
        """Entries written for an earlier model's phones are kept, but lie unused."""
        model = self.front_end.model if self.front_end else None
        speller = model.speller if model else Speller()
        known = set(speller.phones)
        usable = {word: list(filter(known.issuperset, said)) for word, said in self.lexicon.items()}
        return speller.with_lexicon({word: said for word, said in usable.items() if said})
