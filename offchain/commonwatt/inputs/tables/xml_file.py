"""XML with no entities, and with its namespaces dropped, as their prefixes and versions vary."""

import codecs
import io
import re
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from commonwatt.inputs.files import as_utf8, too_large
from commonwatt.inputs.limits import FIRST_YEAR, LAST_YEAR, MAX_XML_BYTES
from commonwatt.inputs.tables.source import Source
from commonwatt.model.errors import InputError


def xml_root(content: bytes) -> str | None:
    """The name of the outermost element, or None if this is not XML."""
    head = (
        content[:8000].replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16 + b" \t\r\n")
    )
    if not re.match(rb"<(\?xml|!|\w+[:\s>/])", head):
        return None
    found = re.search(rb"<(?:[\w.-]+:)?(\w[\w.-]*)", re.sub(rb"(?s)<!--.*?(-->|\Z)", b"", head))
    return found[1].decode() if found else ""


def unknown_xml(source: Source, root: str, known: str) -> InputError:
    if root.lower() in ("html", "table", "workbook"):
        return source.error(
            "this is a web page: log in to the portal and download the file again, or if it shows "
            "a table, open it in a spreadsheet and save it as xlsx"
        )
    return source.error(
        f"it is XML of an unknown kind, <{root[:60]}>: download {known}, or a CSV or xlsx file"
    )


def elements(source: Source, content: bytes) -> Iterator[Element]:
    """Each element as it closes. Clear those that were used, so that a large file stays small."""
    if len(content) > MAX_XML_BYTES:
        raise too_large(source.path, "it has", MAX_XML_BYTES)
    # The text is UTF-8 by now, whatever it declares.
    text = re.sub(rb"\A<\?xml[^>]*>", b"", as_utf8(source.path, content).lstrip())
    try:
        for _, element in iterparse(io.BytesIO(text)):
            element.tag = element.tag.rpartition("}")[2]
            yield element
    except DefusedXmlException:
        raise source.error(
            "it defines XML entities, which are not read: download it again"
        ) from None
    except ParseError as error:
        raise source.error("the XML is damaged: download it again", error.position[0]) from None


def text_at(element: Element, path: str) -> str:
    """All the text in the first element on a path, or nothing."""
    found = element.find(path)
    return "" if found is None else "".join(found.itertext()).strip()


def instant_at(source: Source, element: Element, path: str) -> int:
    """An ISO 8601 time with its offset, as Unix time."""
    text = text_at(element, path)
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = None
    if time is None or time.tzinfo is None or not FIRST_YEAR <= time.year <= LAST_YEAR:
        raise source.error(
            f"{path} is {text[:40]!r}, not a time with an offset from {FIRST_YEAR} to {LAST_YEAR}: "
            "download the file again"
        )
    return int(time.timestamp())
