"""XML, parsed with no entity ever expanded or fetched, and escaped for writing."""

import html
import re
from xml.etree.ElementTree import Element, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from pipeline.model import InputError, TooLargeError

MAX_DEPTH = 64
MAX_ELEMENTS = 1_000_000
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'


class _Builder(TreeBuilder):
    """Drops namespaces and letter case from tags and attribute names, on which tools disagree."""

    depth = 0
    elements = 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        """Open an element, within the limits on depth and number."""
        self.depth += 1
        self.elements += 1
        if self.depth > MAX_DEPTH:
            raise TooLargeError(f"the XML nests deeper than the limit of {MAX_DEPTH}")
        if self.elements > MAX_ELEMENTS:
            raise TooLargeError(f"the XML has more than the limit of {MAX_ELEMENTS:,} elements")
        return super().start(_plain(tag), {_plain(key): value for key, value in attrs.items()})

    def end(self, tag: str, /) -> Element:
        """Close an element."""
        self.depth -= 1
        return super().end(_plain(tag))


def _plain(name: str) -> str:
    return name.rpartition("}")[2].lower()


def parse_xml(text: str) -> Element:
    """The root element, with tags and attribute names in lower case and without namespaces."""
    # The text is decoded already, and JavaBayes writes a declaration in capitals, which is not well-formed.
    body = re.sub(r"\A\s*+<\?xml\s[^>]*>", lambda match: "\n" * match[0].count("\n"), text, flags=re.I)
    parser = DefusedXMLParser(target=_Builder(), forbid_entities=True, forbid_external=True)
    try:
        parser.feed(body)
        return parser.close()
    except DefusedXmlException:
        raise InputError("the XML declares an entity or refers to another file; these are never read") from None
    except ParseError as error:
        raise InputError(f"the XML is not well-formed: {error}") from None


def text_of(element: Element | None) -> str:
    """All the text inside an element, without padding; empty if there is no element."""
    return "" if element is None else "".join(element.itertext()).strip()


def only_text(parent: Element, tag: str, owner: str) -> str:
    """The text of a child that may appear at most once."""
    found = parent.findall(tag)
    if len(found) > 1:
        raise InputError(f"{owner} has {len(found)} <{tag}> elements and may have only one")
    return text_of(found[0]) if found else ""


def escaped(text: str) -> str:
    """Text that is safe inside an element or a double-quoted attribute."""
    return html.escape(text, quote=False).replace('"', "&quot;")
