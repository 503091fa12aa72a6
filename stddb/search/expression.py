"""Parse the language of ``find``. NEAR binds tightest, and then NOT, AND and OR, as in FTS5."""

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from stddb.errors import StddbError
from stddb.phonetics.words import split_words
from stddb.search.query import Compound, Node, Operation, Phonetic, Query, Typed

USUAL_NEAR_S = 10.0
MOST_LEAVES, _DEEPEST, _LONGEST_NEAR_S = 50, 20, 3600
_LOOSEST_FIRST = "OR", "AND", "NOT", "NEAR"
_QUOTES = '"“”„«»'
_TOKEN = re.compile(
    rf"""(?P<bracket>[()])
    | [{_QUOTES}](?P<quoted>[^{_QUOTES}]*)[{_QUOTES}](?P<star>\*?)
    | /(?P<phones>[^/]*)/
    | (?P<unclosed>[{_QUOTES}/])
    | (?P<operator>(?:OR|AND|NOT|NEAR(?:\s*/\s*[^\s(){_QUOTES}]*)?)(?![^\s(){_QUOTES}]))
    | (?P<word>[^\s(){_QUOTES}]+)""",
    re.VERBOSE,
)
_SHOWN = 24  # characters on each side of a mistake


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse_expression(text: str) -> Query:
    """Return a plain query if it has no operator, and else a compound one."""
    root = _Parser(text).whole()
    if isinstance(root, Operation) and len(list(leaves(root))) > MOST_LEAVES:
        raise StddbError(f"{text[:30]!r}...: a query may have at most {MOST_LEAVES} terms")
    return Compound(text, root) if isinstance(root, Operation) else root


def leaves(node: Node) -> Iterator[Typed | Phonetic]:
    if isinstance(node, Operation):
        yield from leaves(node.left)
        yield from leaves(node.right)
    else:
        yield node


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._tokens = text, list[_Token]()
        for found in _TOKEN.finditer(text):
            kind = "quoted" if found["quoted"] is not None else found.lastgroup or ""
            self._tokens.append(_Token(kind, found[kind] + (found["star"] or ""), found.start()))
        self._tokens = [_Token("end", "", len(text)), *reversed(self._tokens)]
        if sum(token.kind == "operator" for token in self._tokens) > 4 * MOST_LEAVES:
            raise StddbError(f"{text[:30]!r}...: a query may have at most {MOST_LEAVES} terms")

    def whole(self) -> Node:
        node = self._operations(0, 0)
        if (token := self._tokens[-1]).kind != "end":
            self._refuse_after_a_term(token)
        return node

    def _operations(self, level: int, depth: int) -> Node:
        if level == len(_LOOSEST_FIRST):
            return self._operand(depth)
        node, name = self._operations(level + 1, depth), _LOOSEST_FIRST[level]
        while self._tokens[-1].kind == "operator" and self._tokens[-1].text.startswith(name):
            token, operator = self._tokens.pop(), name
            if name == "AND" and self._tokens[-1][:2] == ("operator", "NOT"):
                operator = self._tokens.pop().text
            seconds = self._seconds(token) if name == "NEAR" else 0.0
            node = Operation(
                operator, node, self._operations(level + 1 + (operator != name), depth), seconds
            )
        return node

    def _operand(self, depth: int) -> Node:
        token = self._tokens.pop()
        if token[:2] == ("bracket", "("):
            if depth == _DEEPEST:
                self._refuse(token, "the brackets nest too deeply")
            node = self._operations(0, depth + 1)
            if (closing := self._tokens.pop()).kind == "end":
                self._refuse(token, "this bracket is never closed")
            if closing[:2] != ("bracket", ")"):
                self._refuse_after_a_term(closing)
            return node
        if token.kind == "phones" and token.text.strip():
            return Phonetic(token.text.strip())
        words = [token.text]
        while token.kind == "word" and self._tokens[-1].kind == "word":
            words.append(self._tokens.pop().text)
        if token.kind == "unclosed":
            self._refuse(token, f"this {token.text} is never closed")
        if token.text == "NOT" and token.kind == "operator":
            self._refuse(token, "NOT needs a term before it, as in: harvest NOT barley")
        if token.kind not in ("word", "quoted") or not split_words(" ".join(words)):
            self._refuse(token, "a term is missing")
        return Typed(" ".join(words).strip())

    def _seconds(self, token: _Token) -> float:
        if (
            not (found := re.fullmatch(r"NEAR(?:\s*/\s*(\d*\.?\d+)s?)?", token.text))
            or float(found[1] or 0) > _LONGEST_NEAR_S
        ):
            self._refuse(token, f"write NEAR/10, with up to {_LONGEST_NEAR_S} seconds")
        return float(found[1] or USUAL_NEAR_S)

    def _refuse_after_a_term(self, token: _Token) -> NoReturn:
        if token.kind == "unclosed":
            self._refuse(token, f"this {token.text} is never closed")
        if token[:2] == ("bracket", ")"):
            self._refuse(token, "this bracket closes nothing")
        self._refuse(token, "OR, AND, NOT or NEAR is missing")

    def _refuse(self, token: _Token, cause: str) -> NoReturn:
        before, after = self._text[: token.start][-_SHOWN:], self._text[token.start :][:_SHOWN]
        raise StddbError(f"{cause}, at character {token.start + 1}: {before}>>>{after}")
