from decimal import Decimal

import pytest

from commonwatt.inputs.load import load_community, load_settings
from commonwatt.model.errors import InputError

GOOD = """\
name = "Grünau"
timezone = "Europe/Vienna"
[tariff]
import = 0.162
export = 0.05
[[meters]]
file = "meters.csv"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_editors_file_is_read(tmp_path, encoding, line_end):
    path = tmp_path / "community.toml"
    path.write_bytes(GOOD.replace("\n", line_end).encode(encoding))
    settings = load_settings(path)
    assert (settings.name, settings.tariff.import_price) == ("Grünau", Decimal("0.162"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("timezone", "timzone", "timzone: unknown key: did you mean 'timezone'"),
        ("import =", "imprt =", "tariff.imprt: unknown key: did you mean 'import'"),
        ("file =", "colour = 1\nfile =", r"meters\[1\].colour: unknown key: use one of sheet"),
        ("0.162", '{ file = "p", factr = 2 }', "tariff.import.factr: .* did you mean 'factor'"),
        ("export = 0.05", "", "tariff.export: this key is missing"),
        ("Vienna", "Wien", "timezone: should name a time zone"),
        ("Europe/Vienna", "Europe", "timezone: should name a time zone"),
        ("Europe/Vienna", "", "timezone: should name a time zone"),
        ("0.162", "0.1620001", "tariff.import: .* 6 decimal places"),
        ("0.162", "nan", "tariff.import: should be a finite number"),
        ("0.162", "0,162", "line 4.* decimal point"),
        ('"meters.csv"', r'"C:\data\m.csv"', "line 7.* write a path with /"),
        ("[[meters]]", "[meters]", "meters: .* double brackets"),
        ("file =", 'unit = "kwh"\nfile =', r"meters\[1\].unit: should be 'Wh', 'kWh'"),
        ("file =", "member = 7\nfile =", r"meters\[1\].member: should be a valid string"),
        ('[[meters]]\nfile = "meters.csv"', "", "meters: none is given"),
    ],
)
def test_a_fault_is_named_by_its_key(tmp_path, old, new, message):
    path = tmp_path / "community.toml"
    path.write_text(GOOD.replace(old, new))
    with pytest.raises(InputError, match=f"community.toml: .*{message}"):
        load_community(path)
