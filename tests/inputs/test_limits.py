import gzip
import io
import tracemalloc
import zipfile

import pytest

from commonwatt.inputs import limits
from commonwatt.inputs.files import read_bytes
from commonwatt.model.errors import InputError
from tests.inputs.portals import text, workbook

PLAIN = "time,member,import_kwh,export_kwh"


def edited(old=b"", new=b""):
    """A small workbook with a change in its sheet's XML."""
    rows = [["start", "import_wh"], ["2024-01-20 10:00", 1], ["2024-01-20 10:15", 2]]
    original, content = zipfile.ZipFile(io.BytesIO(workbook(Data=rows))), io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in original.namelist():
            part = original.read(name)
            if "sheet1" in name:
                assert old in part
                part = part.replace(old, new, 1)
            archive.writestr(name, part)
    return content.getvalue()


def test_a_file_that_is_too_large_is_not_read(cli, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    done = cli("meters", tmp_path / "huge.csv", "--timezone", "UTC")
    assert done.status == 2
    assert "limit of 1024 MiB" in done.err


def test_a_gzipped_file_is_limited_by_its_unpacked_size(tmp_path):
    (tmp_path / "m.gz").write_bytes(gzip.compress(bytes(2**20 + 1)))
    with pytest.raises(InputError, match="unpacked, it has more than the limit of 1 MiB"):
        read_bytes(tmp_path / "m.gz", 2**20)


def test_a_workbook_is_limited_by_its_unpacked_size(read, monkeypatch):
    monkeypatch.setattr("commonwatt.inputs.tables.workbook.MAX_WORKBOOK_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacked"):
        read(edited(b"<sheetData>", b"<sheetData>" + b" " * 2**20))


def test_a_workbooks_declared_size_is_not_believed(read):
    assert read(edited(b'ref="A1:B3"', b'ref="A1"')).imports() == [1, 2]
    far = b'<row r="1000000"><c r="XFD1000000"><v>1</v></c></row></sheetData>'
    with pytest.raises(InputError, match="stray cell"):
        read(edited(b"</sheetData>", far))


def test_a_workbook_may_not_define_entities(read):
    with pytest.raises(InputError, match="XML entities"):
        read(edited(b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet'))


def test_columns(read):
    with pytest.raises(InputError, match="limit of 25,000 columns"):
        read("," * limits.MAX_COLUMNS + "\n")


def test_members(read):
    rows = (f"2024-01-20 10:00,m{n},1,0" for n in range(limits.MAX_MEMBERS + 1))
    with pytest.raises(InputError, match="limit of 10,000 members"):
        read(text(PLAIN, rows))


def test_span_of_dates(read):
    with pytest.raises(InputError, match=r"2042-01-20.*limit of 3,660 days"):
        read(text(PLAIN, ["2024-01-20 10:00,ana,1,0", "2042-01-20 10:00,ana,1,0"]))


def test_members_by_slots(read):
    rows = [f"20{20 + n % 10}-01-20 10:00,m{n},1,0" for n in range(40)]
    with pytest.raises(InputError, match="limit of 120,000,000 readings"):
        read(text(PLAIN, rows), minutes=1)


@pytest.mark.parametrize("kwh", ["8388.608", "1e14"])
def test_a_reading_must_fit_the_ledger(read, kwh):
    with pytest.raises(InputError, match="limit of 8,388,607 Wh"):
        read(text(PLAIN, [f"2024-01-20 10:{minute},ana,{kwh},0" for minute in (15, 30)]))


def test_a_formatted_empty_row_or_cell_is_not_counted(read):
    far = b'<row r="1048576" s="1"></row><row r="1048575"><c r="XFD1048575" s="1"/></row>'
    assert read(edited(b"</sheetData>", far + b"</sheetData>")).imports() == [1, 2]


def test_cells_without_an_address_are_counted_by_their_row(read):
    far = b'<row r="900000000"><c><v>1</v></c></row></sheetData>'
    with pytest.raises(InputError, match="stray cell"):
        read(edited(b"</sheetData>", far))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_reading_reserves_no_more_than_the_file_has(tmp_path, pack):
    (tmp_path / "m").write_bytes(pack(b"three\nshort\nlines\n"))
    tracemalloc.start()
    try:
        assert read_bytes(tmp_path / "m", limits.MAX_FILE_BYTES) == b"three\nshort\nlines\n"
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()
