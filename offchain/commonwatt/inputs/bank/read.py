"""A bank statement of any kind that we read."""

import io
import zipfile
from pathlib import Path
from typing import Literal

from commonwatt.inputs.bank.camt import read_camt
from commonwatt.inputs.bank.export import read_export
from commonwatt.inputs.bank.transfer import Transfer
from commonwatt.inputs.files import read_bytes, too_large
from commonwatt.inputs.settings.sources import TableSettings
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.xml_file import unknown_xml, xml_root

_LIMIT_BYTES = 2**26

DateOrder = Literal["day-first", "month-first"]


def read_statements(path: Path, date_order: DateOrder | None = None) -> list[list[Transfer]]:
    """One, or those in a zip file. Each has what was booked, oldest first, and nothing pending."""
    source = Source(path, TableSettings(date_order=date_order), "the file")
    content = read_bytes(path, _LIMIT_BYTES)
    if (root := xml_root(content)) is not None:
        if root != "Document":
            raise unknown_xml(source, root, "camt.053")
        statements = [read_camt(source, content)]
    elif packed := _packed_xml(source, content):
        statements = [read_camt(source, part) for part in packed]
    else:
        statements = [read_export(source, content)]
    return [sorted(one, key=lambda transfer: transfer.day) for one in statements]


def _packed_xml(source: Source, content: bytes) -> list[bytes]:
    """Banks hand out camt as a zip with a file for each day. A workbook is a zip too."""
    if not content.startswith(b"PK\x03\x04"):
        return []
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return []
            files = [archive.getinfo(name) for name in sorted(archive.namelist()) if _is_xml(name)]
            if sum(one.file_size for one in files) > _LIMIT_BYTES:
                raise too_large(source.path, "unpacked, it has", _LIMIT_BYTES)
            return list(map(archive.read, files))
    except (zipfile.BadZipFile, RuntimeError):
        raise source.error("this zip file is damaged or locked: unpack it yourself") from None


def _is_xml(name: str) -> bool:
    return name.lower().endswith(".xml") and not name.startswith("__MACOSX/")
