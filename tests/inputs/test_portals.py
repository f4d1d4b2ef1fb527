"""Every portal's format, slot by slot, on ordinary days and on both days that the clocks change."""

import codecs
import io
import re
from datetime import UTC, date, datetime, timedelta

import pytest
import xlwt

from commonwatt.inputs.meters.profiles import PROFILES
from commonwatt.model.errors import InputError
from tests.inputs import portals as write
from tests.inputs.portals import POINT, cells_of, text, three_days, workbook

ORDINARY, SPRING, AUTUMN = date(2024, 6, 5), date(2024, 3, 31), date(2024, 10, 27)

PORTALS = {
    write.plain: ("Europe/Vienna", 15, "ana", "import export"),
    write.fluvius_dutch: ("Europe/Brussels", 15, "541400000000000017", "import export"),
    write.fluvius_english: ("Europe/Brussels", 15, "541400000000000017", "import export"),
    write.enedis: ("Europe/Paris", 30, "01234567890123", "import"),
    write.netz_noe: ("Europe/Vienna", 15, "home", "import"),
    write.netz_noe_export: ("Europe/Vienna", 15, "home", "export"),
    write.wiener_netze: ("Europe/Vienna", 15, POINT, "import"),
    write.e_control: ("Europe/Vienna", 15, POINT, "export"),
    write.linz_netz: ("Europe/Vienna", 15, "home", "import"),
    write.spain: ("Europe/Madrid", 60, "ES0042XX", "import"),
    write.spain_with_export: ("Europe/Madrid", 60, "ES0042XX", "import export"),
    write.datadis_counting: ("Europe/Madrid", 60, "ES0042XX", "import export"),
    write.datadis_by_the_start: ("Europe/Madrid", 60, "ES0042XX", "import export"),
    write.datadis_by_the_end: ("Europe/Madrid", 60, "ES0042XX", "import export"),
    write.e_distribuzione: ("Europe/Rome", 15, "home", "import"),
    write.esb_power: ("Europe/Dublin", 30, "10000000042", "import export"),
    write.esb_energy: ("Europe/Dublin", 30, "10000000042", "import export"),
    write.octopus: ("Europe/London", 30, "home", "import"),
    write.home_assistant: ("Europe/Berlin", 15, "home", "import export"),
    write.open_power_system_data: ("Europe/Berlin", 60, "DE_KN_residential4", "import export"),
}
each_portal = pytest.mark.parametrize("portal", PORTALS, ids=lambda portal: portal.__name__)


def check(read, portal, day, save=lambda content: content):
    zone, minutes, member, directions = PORTALS[portal]
    span = three_days(day, zone, minutes)
    found = read(save(portal(span)), zone, minutes)
    assert found.members in ([member], [member.upper()] * (save is untidy))
    assert found.start == span[0].start
    assert found.imports() == [i.import_wh * ("import" in directions) for i in span]
    assert found.exports() == [i.export_wh * ("export" in directions) for i in span]
    assert not found.estimated
    assert "conflict" not in found.warnings
    return found


@each_portal
@pytest.mark.parametrize("day", [ORDINARY, SPRING, AUTUMN], ids=str)
def test_each_reading_lands_in_its_slot(read, portal, day):
    warnings = check(read, portal, day).warnings.splitlines()
    assert all(re.search("import from export|names no unit", line) for line in warnings)


def as_unicode_text(content):
    rows = ("\t".join(row) for row in cells_of(content))
    return codecs.BOM_UTF16_LE + "\r\n".join(rows).encode("utf-16-le")


def untidy(content):
    rows = cells_of(content)
    header = 2 if rows[0][0] == "Identifiant PRM" else 0
    rows[header] = [f" {cell.upper()} " for cell in rows[header]]
    rows = [["Zählerwerte, März"], [], *rows[:3], [""] * 3, *rows[3:], [""] * 5]
    quoted = (";".join('"' + cell.replace('"', '""') + '"' for cell in row) for row in rows)
    return "\r".join(quoted).encode("cp1252")


def as_workbook(content):
    """As a spreadsheet keeps it, with numbers, dates and times of its own."""

    def typed(cell):
        for spelling in ("%d.%m.%Y %H:%M", "%d-%m-%Y %H:%M", "%d.%m.%Y", "%d/%m/%Y", "%Y/%m/%d"):
            try:
                return datetime.strptime(cell, spelling)  # noqa: DTZ007
            except ValueError:
                continue
        if clock := re.fullmatch(r"(\d\d):(\d\d)(:00)?", cell):
            return timedelta(hours=int(clock[1]), minutes=int(clock[2]))
        number = re.fullmatch(r"\d{1,14}([.,]\d+)?", cell)
        return float(cell.replace(",", ".")) if number else cell.strip('="')

    return workbook(
        Notes=[["from the portal"]], Data=[list(map(typed, r)) for r in cells_of(content)]
    )


def twice(content):
    """Enedis's title names the meter, so only its header may come again."""
    return content + content[max(content.find("Horodate"), 0) :]


@each_portal
@pytest.mark.parametrize("save", [as_unicode_text, untidy, as_workbook])
def test_a_file_that_was_saved_again_reads_the_same(read, portal, save):
    check(read, portal, AUTUMN, save)


@each_portal
def test_two_downloads_joined_into_one_file_count_once(read, portal):
    check(read, portal, AUTUMN, twice)


@each_portal
def test_the_order_of_rows_does_not_matter(read, portal):
    def reverse(content):
        lines = content.splitlines()
        head = 3 if portal is write.enedis else 1
        return "\n".join(lines[:head] + lines[head:][::-1])

    check(read, portal, AUTUMN, reverse)


def test_a_portal_keeps_its_own_zone(read):
    span = three_days(ORDINARY, "Europe/Dublin", 30)
    assert read(write.esb_energy(span), "Europe/Vienna", 30).start == span[0].start


@pytest.mark.parametrize("day", [ORDINARY, SPRING, AUTUMN], ids=str)
@pytest.mark.parametrize("more_header_rows", [0, 11])
def test_eda_report(read, day, more_header_rows):
    span = three_days(day, "Europe/Vienna", 15)
    rows = write.eda_rows(span, more_header_rows)
    rows[-1][2] = "L3"
    overview = [["Zählpunkt", "von", "kWh"], ["AT001", span[0].start.date(), 12.5]]
    found = read({"report.xlsx": workbook(Übersicht=overview, Energiedaten=rows)})
    consumer, producer = found.members
    assert found.start == span[0].start
    assert found.imports(consumer) == [i.import_wh for i in span]
    assert found.exports(producer) == [i.export_wh for i in span]
    assert found.estimated == [len(span) - 1]
    assert f"no data for 'AT00{2:029}'" in found.warnings


def test_eda_report_saved_as_csv(read):
    span = three_days(ORDINARY, "Europe/Vienna", 15)
    rows = (";".join(str(cell).replace(".", ",") for cell in row) for row in write.eda_rows(span))
    found = read("\n".join(rows))
    assert found.imports(found.members[0]) == [i.import_wh for i in span]


def test_enedis_changes_its_step_and_keeps_it_across_a_hole(read):
    ends = ["00:30", "01:00", "01:30", "02:30", "03:30", "07:30", "08:30", "09:00", "09:30"]
    rows = [f"2024-01-20T{end}:00+01:00;{'' if end == '09:00' else 1000}" for end in ends]
    found = read(text(write.enedis_header(), rows), minutes=30)
    assert found.imports() == [500] * 7 + [None] * 6 + [500] * 4 + [None, 500]
    assert "from 30 to 60 minutes at 2024-01-20 01:30" in found.warnings


def test_enedis_production_is_export(read):
    rows = ["2024-01-20T12:30:00+01:00;1000", "2024-01-20T13:00:00+01:00;3000"]
    assert read(text(write.enedis_header("Production"), rows), minutes=30).exports() == [500, 1500]


def fluvius(*rows):
    header = "Van datum;Van tijdstip;Tot tijdstip;EAN;Register;Volume;Eenheid;Validatiestatus"
    return text(header, (f"12-10-2021;{row}" for row in rows))


def test_fluvius_statuses(read):
    found = read(
        fluvius(
            "00:00;00:15;54;Afname Nacht;;kWh;Geen verbruik",
            "00:00;00:15;54;Injectie Nacht;;kWh;Geen verbruik",
            "00:15;00:30;54;Afname Nacht;0,200;kWh;Geschat",
            "00:15;00:30;54;Injectie Nacht;0,001;kWh;Gevalideerd",
            "00:30;00:45;54;Afname Nacht;0,300;kWh;Gevalideerd",
            "00:30;00:45;54;Injectie Nacht;;kWh;Geen verbruik",
        )
    )
    assert (found.imports(), found.exports()) == ([None, 200, 300], [None, 1, 0])
    assert found.estimated == [1]


def test_fluvius_gas_is_refused(read):
    with pytest.raises(InputError, match=r"line 2: 'm³' .* not a unit of electricity"):
        read(fluvius("00:00;01:00;54;Afname;0,1;m³;Read", "00:00;01:00;54;Afname;1,1;kWh;Read"))


def test_ids_that_a_spreadsheet_rounded_do_not_merge_households(read):
    content = fluvius("00:00;00:15;5,41449E+17;Afname Nacht;0,100;kWh;Gevalideerd")
    found = read({"ana.csv": content, "ben.csv": content})
    assert found.members == ["ana", "ben"]
    assert "rounded the meter's id" in found.warnings


def test_netz_noe_community_columns_are_not_the_meter(read):
    header = "Messzeitpunkt;Verbrauch (kWh);Restnetzbezug (kWh);Eigendeckung (kWh);"
    found = read(text(header, ["01.01.2024 00:15;0,400;0,300;0,100;", "01.01.2024 00:30;0,700;;;"]))
    assert found.start == datetime(2023, 12, 31, 23, tzinfo=UTC)
    assert found.imports() == [400, 700]
    readings = found.metered.readings
    assert (readings.shared_in_wh.tolist(), readings.allocated.tolist()) == (
        [[100, 0]],
        [[True, False]],
    )


def test_a_substitute_value_is_an_estimate(read):
    rows = ["17.09.2022 00:00;17.09.2022 00:15;;0,010", "17.09.2022 00:15;31.10.2022 00:00;0,020;"]
    found = read(text("Datum von;Datum bis;Energiemenge in kWh;Ersatzwert", rows))
    assert (found.imports(), found.estimated) == ([10, 20], [0])


def test_wiener_netze_marks_estimates_in_a_column_without_a_name(read):
    rows = ["00:00:00;00:15:00;0,1", "00:15:00;00:30:00;0,2;rechnerisch ermittelt", "00:30;00:45;"]
    header = f"Datum;Zeit von;Zeit bis;{POINT} (1) - Einspeiser [kWh]"
    found = read(text(header, (f"01.05.2024;{row}" for row in rows)))
    assert (found.exports(), found.estimated) == ([100, 200, None], [1])


def test_spain_has_no_25th_hour_on_an_ordinary_day(read):
    with pytest.raises(InputError, match="line 2: 2024-06-05 has no 25th hour"):
        read("CUPS;Fecha;Hora;Consumo_kWh\nES1;05/06/2024;25;0,1\n", "Europe/Madrid")


def test_datadis_midnight_written_as_00_00_closes_its_day(read):
    check(read, write.datadis_counting, ORDINARY, lambda saved: saved.replace('"24:00"', '"00:00"'))


def test_e_distribuzione_dates_with_a_time(read):
    check(
        read, write.e_distribuzione, AUTUMN, lambda saved: saved.replace("/2024", "/2024 00:00:00")
    )


def test_a_portals_dates_saved_with_the_month_first(read):
    found = check(
        read, write.spain, ORDINARY, lambda saved: re.sub(r"0(\d)/06/2024", r"6/\1/2024", saved)
    )
    assert "month first" in found.warnings


def ausgrid(day, categories, quality=""):
    ends = ",".join(f"{m // 60 % 24}:{m % 60:02}" for m in range(30, 1441, 30))
    names = "Customer,Generator Capacity,Postcode,Consumption Category,date"
    header = f"Title,,,\n{names},{ends},Row Quality"
    rows = (
        f"7,3.78,2076,{name},{day},{','.join(map(str, kwh))},{quality}"
        for name, kwh in categories.items()
    )
    return text(header, rows)


@pytest.mark.parametrize("day", ["1/07/2012", "1-Jul-12"])
def test_ausgrid_nets_load_and_generation_in_each_half_hour(read, day):
    categories = {"CL": [0.1] * 48, "GC": [0.2] * 47 + [0.9], "GG": [0, 0.5] + [0] * 46}
    found = read(ausgrid(day, categories, "NA"), "Australia/Sydney", 60)
    assert found.start == datetime(2012, 6, 30, 14, tzinfo=UTC)
    assert found.imports("7") == [300] + [600] * 22 + [1300]
    assert found.exports("7") == [200] + [0] * 23
    assert found.estimated == list(range(24))


def test_ausgrid_keeps_48_slots_when_the_clocks_change(read):
    spring = {"GC": [0.2] * 4 + [0, 0] + [0.2] * 42, "GG": [0] * 48}
    autumn = {"GC": [0.2] * 4 + [0.4, 0.4] + [0.2] * 42, "GG": [0] * 48}
    assert read(ausgrid("2/10/2011", spring), "Australia/Sydney", 30).imports() == [200] * 46
    assert read(ausgrid("1/04/2012", autumn), "Australia/Sydney", 30).imports() == [200] * 50


def test_ausgrid_long_file_has_mean_kw(read):
    rows = ["01:30:00,0.45399999999999996,0", "02:00:00,0.8,0", "02:30:00,1.2,0", "03:00:00,0,0.5"]
    found = read(text(",GC,GG", (f"2012-04-01 {row}" for row in rows)), "Australia/Sydney", 30)
    assert found.imports() == [227, 200, 300, 200, 300, 0]
    assert found.exports() == [0] * 5 + [250]


def history(*rows):
    lines = (f"sensor.{name},{state},2024-01-20T{clock}Z" for name, state, clock in rows)
    return text("entity_id,state,last_changed", lines)


def test_home_assistant_feed_in_alone_is_import_and_uneven_stamps_lose_nothing(read):
    states = [
        (10, "10:07:30.123"),
        ("unavailable", "10:09:00"),
        (10.2, "10:22:30"),
        (10.5, "10:31:00"),
    ]
    found = read(history(*(("meter_feed_in_tariff_1", *state) for state in states)))
    assert found.imports() == [100, 365, 35]
    assert "read as import" in found.warnings
    assert "read as kWh" in found.warnings


def test_home_assistant_adds_tariffs_and_leaves_out_other_sensors(read):
    found = read(
        history(
            ("meter_consumption_tariff_1", 10, "10:00:00"),
            ("meter_consumption_tariff_1", 10.1, "10:15:00"),
            ("meter_consumption_tariff_2", 20, "10:00:00"),
            ("meter_consumption_tariff_2", 20, "10:15:00"),
            ("meter_consumption_tariff_2", 20.3, "10:30:00"),
            ("meter_feed_in", 5, "10:00:00"),
            ("meter_feed_in", 5.05, "10:15:00"),
            ("gas_consumption", 900, "10:00:00"),
        )
    )
    assert (found.imports(), found.exports()) == ([100, 300], [50, 0])
    assert "'sensor.gas_consumption'" in found.warnings


def test_open_power_system_data_blank_rows_lose_no_energy(read):
    header = "utc_timestamp,DE_KN_residential1_grid_import,interpolated_values"
    rows = ["00:00:00Z,10,", "01:00:00Z,,", "02:00:00Z,11,", "03:00:00Z,11.2,", "04:00:00Z,11.5,"]
    rows[-1] += "DE_KN_residential1_pv | DE_KN_residential1_grid_import"
    found = read(text(header, (f"2016-01-20T{row}" for row in rows)), minutes=60)
    assert (found.imports(), found.estimated) == ([500, 500, 200, 300], [0, 1, 3])


@each_portal
@pytest.mark.parametrize("day", [ORDINARY, AUTUMN], ids=str)
def test_without_its_profile_a_file_is_right_or_refused(read, monkeypatch, portal, day):
    zone, minutes, _, directions = PORTALS[portal]
    span = three_days(day, zone, minutes)
    content = portal(span)
    header = next(row for row in cells_of(content) if any(p.fits(row) for p in PROFILES))
    others = [profile for profile in PROFILES if not profile.fits(header)]
    monkeypatch.setattr("commonwatt.inputs.meters.recognise.PROFILES", others)
    try:
        found = read(content, zone, minutes)
    except InputError as refusal:
        assert "[[meters]]\nfile" in str(refusal)  # noqa: PT017
        return
    assert found.start == span[0].start
    assert found.imports() == [i.import_wh * ("import" in directions) for i in span]
    assert found.exports() == [i.export_wh * ("export" in directions) for i in span]


@pytest.mark.parametrize("heading", ["Erzeugung (kWh)", "Neu (kWh)"])
def test_a_renamed_heading_does_not_lose_a_direction(read, heading):
    with pytest.raises(InputError, match="would be left out: set import_column"):
        read(f"Messzeitpunkt;Verbrauch (kWh);{heading}\n01.01.2024 12:15;0,4;0,1\n")


@each_portal
def test_an_old_workbook(read, portal):
    def as_xls(content):
        book, saved = xlwt.Workbook(), io.BytesIO()
        sheet = book.add_sheet("Data")
        for row, cells in enumerate(cells_of(content)):
            for column, cell in enumerate(cells):
                is_number = re.fullmatch(r"\d{1,9}[.,]\d+", cell)
                sheet.write(row, column, float(cell.replace(",", ".")) if is_number else cell)
        book.save(saved)
        return saved.getvalue()

    check(read, portal, AUTUMN, as_xls)
