"""XML that expands no entity and fetches nothing."""

import io
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from stddb.errors import StddbError, first_line

_DEEPEST = 100
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def parse_xml(path: Path, text: str, *roots: str) -> Element:
    """Its root must have one of those names, if any are given."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    # The text is decoded already, so a declared encoding no longer holds.
    source, depth = io.StringIO(re.sub(r"^\s*(<\?xml[^>]*>)?", _line_ends, text, count=1)), 0
    try:
        for event, root in iterparse(source, ("start", "end")):  # noqa: B007  the last is the root
            if (depth := depth + (1 if event == "start" else -1)) > _DEEPEST:
                raise StddbError(f"{path}: its XML nests more than {_DEEPEST} deep")
    except DefusedXmlException as error:
        raise StddbError(f"{path}: it declares XML entities, which are not expanded") from error
    except ElementTree.ParseError as error:
        raise StddbError(f"{path}: not valid XML ({first_line(error)})") from error
    if roots and local_name(root) not in roots:
        raise StddbError(f"{path}: expected <{roots[0]}>, but it holds <{root.tag}>")
    return root


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def local_attributes(element: Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def attribute(path: Path, element: Element, *names: str) -> str:
    """The first of these that the element has."""
    if (value := next((element.get(n) for n in names if n in element.attrib), None)) is None:
        raise StddbError(f"{path}: a <{element.tag}> has no {names[0]}")
    return value.strip()


def xml_text(root: Element) -> str:
    ElementTree.indent(root)
    body = legal_text(ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{body}\n'


def legal_text(text: str) -> str:
    """Return it with spaces for the characters that XML cannot hold."""
    return _ILLEGAL.sub(" ", text)


def _line_ends(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")
