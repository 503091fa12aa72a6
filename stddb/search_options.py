"""The keyword arguments of ``Database``'s searches, for editors and type checkers."""

from collections.abc import Iterable
from typing import Literal, TypedDict

from duckdb import DuckDBPyRelation


class SearchOptions(TypedDict, total=False):
    """``Database.search`` describes them. None is the same as leaving one out."""

    method: Literal["auto", "suffix", "lattice", "words", "rails", "dtw"] | None
    language: str | None
    rerank: bool | None
    top_k: int | None
    among: str | Iterable[str] | DuckDBPyRelation | None
    where: str | None
    threshold: float | None
    cost_ratio: float | None
    max_cost: float | None
    exhaustive: bool | None
    features: str | None
    beam: int | None
    permutations: int | None
    min_similarity: float | None
    min_density: float | None
    save: str | None
    scheduler: str | None
