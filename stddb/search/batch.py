"""Answer many requests at once, on every core."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.runtime.parallel import parallel_map, single_threaded_blas
from stddb.store.bundles import DamagedError
from stddb.store.reader import Searchable

Asked = TypeVar("Asked")
Answer = TypeVar("Answer")


def answer_each(
    reader: Searchable, answer: Callable[[Corpus, Asked], Answer], requests: Sequence[Asked]
) -> list[Answer | StddbError]:
    return reader.retrying(lambda corpus: answer_each_in(corpus, answer, requests))


def answer_each_in(
    corpus: Corpus, answer: Callable[[Corpus, Asked], Answer], requests: Sequence[Asked]
) -> list[Answer | StddbError]:
    """Return each request's answer. A faulty one gets its error, and spoils no other."""

    def attempt(request: Asked) -> Answer | StddbError:
        try:
            return answer(corpus, request)
        except DamagedError:
            raise
        except StddbError as error:
            return error

    with single_threaded_blas():
        return parallel_map(attempt, requests)
