"""Writers of each portal's format, from true instants. They share no code with the reader."""

import csv
import io
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import openpyxl

POINT = "AT0010000000000000001000000000042"


@dataclass(frozen=True)
class Interval:
    start: datetime
    end: datetime
    import_wh: int
    export_wh: int


def three_days(middle: date, zone, minutes):
    """Every value differs from its neighbours', so that none can move unseen."""
    zone, step = ZoneInfo(zone), timedelta(minutes=minutes)
    first, stop = (
        datetime.combine(middle + timedelta(days), time(), zone).astimezone(UTC) for days in (-1, 2)
    )
    starts = [first + n * step for n in range((stop - first) // step)]
    return [
        Interval(
            t.astimezone(zone), (t + step).astimezone(zone), 100 + n * 37 % 911, 1 + n * 53 % 701
        )
        for n, t in enumerate(starts)
    ]


def kwh(wh, mark=","):
    return f"{wh // 1000}{mark}{wh % 1000:03}"


def text(header, rows, end="\n"):
    return end.join([header, *rows]) + end


def plain(span):
    rows = (
        f"{i.start:%Y-%m-%dT%H:%M},ana,{kwh(i.import_wh, '.')},{kwh(i.export_wh, '.')}"
        for i in span
    )
    return text("time,member,import_kwh,export_kwh", rows)


def _fluvius(span, header, day_format, words):
    offtake, injection, day, night, status = words
    # The two passes of the repeated hour are interleaved.
    rows = (
        f"{i.start:{day_format};%H:%M:%S};{i.end:{day_format};%H:%M:%S};"
        f'="541400000000000017";1SAG00;Digital;{name} {day if 7 <= i.start.hour < 22 else night};'
        f"{kwh(wh)};kWh;{status}"
        for i in sorted(span, key=lambda i: i.start.replace(tzinfo=None))
        for name, wh in ((offtake, i.import_wh), (injection, i.export_wh))
    )
    return text("\ufeff" + header, rows)


def fluvius_dutch(span):
    header = (
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Meter;Metertype;Register;Volume;"
        "Eenheid;Validatiestatus"
    )
    return _fluvius(span, header, "%d-%m-%Y", ("Afname", "Injectie", "Dag", "Nacht", "Gevalideerd"))


def fluvius_english(span):
    header = (
        "From (date);From (time);Until (date);Until (time);EAN code;Meter;Meter type;Register;"
        "Volume;Unit;Validation status;Description"
    )
    return _fluvius(span, header, "%d/%m/%Y", ("Offtake", "Injection", "Day", "Night", "Read;"))


def enedis_header(quantity="Consommation"):
    return (
        "\ufeffIdentifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;"
        "Grandeur metier;Etape metier;Unite;Pas en minutes\n"
        f"01234567890123;Courbe de charge;01/01/2024;31/12/2024;Energie active;{quantity};"
        "Comptage Brut;W;\nHorodate;Valeur"
    )


def enedis(span):
    return text(enedis_header(), (f"{i.end.isoformat()};{2 * i.import_wh}" for i in span))


def netz_noe(span):
    rows = (f"{i.end:%d.%m.%Y %H:%M};{kwh(i.import_wh)};;" for i in span)
    return text("\ufeffMesszeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;", rows)


def netz_noe_export(span):
    rows = (f"{i.end:%d.%m.%Y %H:%M};{kwh(i.export_wh)};" for i in span)
    return text("\ufeffMesszeitpunkt;Einspeisung (kWh);", rows)


def wiener_netze(span):
    rows = (f"{i.start:%d.%m.%Y;%H:%M:%S};{i.end:%H:%M:%S};{kwh(i.import_wh)};;" for i in span)
    return text(f"\ufeffDatum;Zeit von;Zeit bis;Haus - {POINT} - Verbrauch [kWh];;", rows)


def e_control(span):
    rows = (f"{i.end.isoformat(timespec='minutes')};QH;KWH;{kwh(i.export_wh)};;" for i in span)
    header = f"Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;{POINT} - Einspeiser [kWh];;"
    return text("\ufeff" + header, rows)


def linz_netz(span):
    rows = (
        f"{i.start:%d.%m.%Y %H:%M};{i.start + timedelta(minutes=15):%d.%m.%Y %H:%M};"
        f"{kwh(i.import_wh)};"
        for i in span
    )
    return text("Datum von;Datum bis;Energiemenge in kWh;Ersatzwert", rows)


def _days(span):
    return [list(day) for _, day in groupby(span, lambda i: i.start.date())]


def _numbered(span):
    return [(number, i) for day in _days(span) for number, i in enumerate(day, 1)]


def spain(span):
    rows = (f"ES0042XX;{i.start:%d/%m/%Y};{n};{kwh(i.import_wh)};R" for n, i in _numbered(span))
    return text("CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", rows)


def spain_with_export(span):
    rows = (
        f"ES0042XX;{i.start:%d/%m/%Y};{n};{kwh(i.import_wh)};{kwh(i.export_wh)};0,777;R"
        for n, i in _numbered(span)
    )
    return text("CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO", rows)


def _datadis(hours):
    rows = (
        f'"ES0042XX";"{i.start:%Y/%m/%d}";"{hour:02}:00";"{kwh(i.import_wh)}";"Real";'
        f'"{kwh(i.export_wh)}";"9,000";"8,000"'
        for hour, i in hours
    )
    header = (
        "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh;energiaGenerada_kWh;"
        "energiaAutoconsumida_kWh"
    )
    return text(header, rows)


def datadis_counting(span):
    return _datadis(_numbered(span))


def datadis_by_the_start(span):
    return _datadis((i.start.hour + 1, i) for i in span)


def datadis_by_the_end(span):
    return _datadis((i.end.hour or 24, i) for i in span)


def e_distribuzione(span):
    quarters = [f"{m // 60 % 24:02}:{m % 60:02}" for m in range(0, 1441, 15)]
    rows = []
    for day in _days(span):
        long_day = len(day) == 100
        for _, part in groupby(day, lambda i, long_day=long_day: long_day and i.start.utcoffset()):
            values = {f"{i.start:%H:%M}": i.import_wh for i in part}
            cells = [f"{day[0].start:%d/%m/%Y}", *(kwh(values.get(q, 0)) for q in quarters[:-1])]
            rows.append("".join(f'"{cell}";' for cell in cells))
    return text(";".join(["Giorno", *map("{}-{}".format, quarters, quarters[1:])]), rows)


def _esb(span, unit, factor):
    rows = (
        f"10000000042,0003,{kwh(factor * wh, '.')},Active {way} Interval ({unit}),"
        f"{i.end:%d-%m-%Y %H:%M}"
        for i in reversed(span)
        for way, wh in (("Import", i.import_wh), ("Export", i.export_wh))
    )
    return text(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time", rows, "\r\n"
    )


def esb_power(span):
    return _esb(span, "kW", 2)


def esb_energy(span):
    return _esb(span, "kWh", 1)


def octopus(span):
    rows = (f"{i.import_wh / 1000:.20f}, {i.start.isoformat()}, {i.end.isoformat()}" for i in span)
    return text("Consumption (kWh), Start, End", rows, "\r\n")


def _registers(span):
    imported, exported = 5_000_000, 700_000
    yield span[0].start, imported, exported
    for i in span:
        imported, exported = imported + i.import_wh, exported + i.export_wh
        yield i.end, imported, exported


def home_assistant(span):
    rows = (
        f"sensor.p1_meter_energy_{way},{kwh(levels[side], '.')},"
        f"{instant.astimezone(UTC):%Y-%m-%dT%H:%M:%S}.000Z"
        for side, way in enumerate(("import", "export"))
        for instant, *levels in _registers(span)
    )
    return text("entity_id,state,last_changed", rows)


def open_power_system_data(span):
    rows = (
        f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ},{t:%Y-%m-%dT%H:%M:%S%z},"
        f"{kwh(exported, '.')},{kwh(imported, '.')},{kwh(3 * exported, '.')},"
        for t, imported, exported in _registers(span)
    )
    feeds = (f"DE_KN_residential4_{feed}" for feed in ("grid_export", "grid_import", "pv"))
    return text(f"utc_timestamp,cet_cest_timestamp,{','.join(feeds)},interpolated_values", rows)


def eda_rows(span, more_header_rows=0):
    """A consumer, a point without data and a producer, then the totals."""
    consumer, silent, producer = (f"AT00{n:029}" for n in (1, 2, 3))
    load = "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]"
    left_over = "Gesamt/Überschusserzeugung, Gemeinschaftsüberschuss [KWH]"
    columns = [
        (consumer, load, lambda i: i.import_wh / 1000),
        ("MM", "", lambda i: "L1"),
        (consumer, "Anteil gemeinschaftliche Erzeugung [KWH]", lambda i: 0.123456),
        ("MM", "", lambda i: "L1"),
        (silent, "Keine Daten verfügbar", lambda i: ""),
        (producer, left_over, lambda i: i.export_wh / 4000),
        ("MM", "", lambda i: "L1"),
        (producer, "Gesamte gemeinschaftliche Erzeugung [KWH]", lambda i: i.export_wh / 1000),
        ("MM", "", lambda i: "L1"),
        ("TOTAL", load, lambda i: i.import_wh / 1000),
    ]
    return [
        ["Hinweis"],
        ["MeteringpointID", *(point for point, _, _ in columns)],
        ["Period start", *[datetime(2023, 1, 1)] * len(columns)],  # noqa: DTZ001
        *([f"Zeile {n}", n] for n in range(more_header_rows)),
        ["Metercode", *(code for _, code, _ in columns)],
        ["Spaltensumme / minimale Qualität", *[99.5] * len(columns)],
        *([i.start.replace(tzinfo=None), *(cell(i) for _, _, cell in columns)] for i in span),
    ]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def cells_of(content):
    separator = ";" if ";" in content else ","
    return list(csv.reader(io.StringIO(content.lstrip("\ufeff")), delimiter=separator))


def eda_report(first, days, holders):
    """A community's report. `holders` has a name and a direction for each metering point."""
    codes = {
        "CONSUMPTION": "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]",
        "GENERATION": "Gesamte gemeinschaftliche Erzeugung [KWH]",
    }

    def row(label, cells, between=""):
        return [label, *(part for cell in cells for part in (cell, between))]

    def kwh(way, time):
        return 0.1 if way == "CONSUMPTION" else 0.5 * (10 <= time.hour < 14)

    names, ways = zip(*holders.values(), strict=True)
    times = (first + timedelta(minutes=15 * slot) for slot in range(96 * days))
    return workbook(
        Energiedaten=[
            ["Hinweis"],
            row("MeteringpointID", holders, "MM"),
            row("Name", names),
            row("Energy direction", ways),
            row("Metercode", (codes[way] for way in ways)),
            *(row(time, (kwh(way, time) for way in ways), "L1") for time in times),
        ]
    )
