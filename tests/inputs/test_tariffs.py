from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from commonwatt.inputs.load import load_settings
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import Timeline
from tests.inputs.portals import text, three_days

FILE = '{ file = "prices.csv" }'


@pytest.fixture
def prices(tmp_path):
    """The import prices in millionths, from a local time on."""

    def run(stated, start, slots, minutes=60, content="", zone="Europe/Berlin", more=""):
        (tmp_path / "prices.csv").write_text(content)
        path = tmp_path / "street.toml"
        path.write_text(
            f'name = "t"\ntimezone = "{zone}"\n[tariff]\nimport = {stated}\nexport = 0\n{more}'
        )
        first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone))
        timeline = Timeline(int(first.timestamp()), minutes * 60, slots)
        return read_tariff(load_settings(path), path, timeline).import_micro.tolist()

    return run


def test_a_constant_is_exact(prices):
    assert prices("-0.290001", "2024-01-20", 2) == [-290_001] * 2


@pytest.mark.parametrize(("day", "night_hours"), [("2024-03-31", 5), ("2024-10-27", 7)])
def test_time_of_use_follows_the_local_clock(prices, day, night_hours):
    table = '[{ price = 0.1, from = "22:00", to = 06:00:00 }, { price = 0.3 }]'
    expected = [100_000] * night_hours + [300_000] * 16 + [100_000] * 2
    assert prices(table, day, len(expected)) == expected


def test_time_of_use_by_weekday_and_month(prices):
    table = '[{ price = 1, days = ["sat", "sun"] }, { price = 2, months = 7 }, { price = 3 }]'
    assert prices(table, "2024-06-28", 4 * 24)[::24] == [3 * 10**6, 10**6, 10**6, 2 * 10**6]


def test_a_slot_with_two_prices_gets_their_mean_over_time(prices):
    table = '[{ price = 0.4, to = "00:15" }, { price = 0.2, from = "00:15", to = "24:00" }]'
    assert prices(table, "2024-01-20", 2) == [250_000, 200_000]


def test_a_plain_file_with_a_factor_and_a_surcharge(prices):
    content = "time,price\n2024-01-20T00:00,0.1\n2024-01-20T01:00,-0.035\n"
    stated = '{ file = "prices.csv", factor = 1.2, surcharge = 0.015 }'
    assert prices(stated, "2024-01-20", 4, 30, content) == [135_000] * 2 + [-27_000] * 2


def euros(interval):
    return interval.import_wh * 2 - 500


def entso_e(span):
    rows = []
    for i in span:
        end = i.start + timedelta(hours=1)
        rows.append(f'"{i.start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{euros(i)}.27","EUR"')
        if (i.start.hour, i.end.hour) == (1, 3):
            rows.append(f'"{end:%d.%m.%Y} 02:00 - {end:%d.%m.%Y} 03:00","",""')
    rows.append('"31.12.2024 00:00 - 31.12.2024 01:00","-","EUR"')
    return text('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"', rows)


def smard(span):
    def end(i):
        wrong = (i.start.hour, i.end.hour) == (1, 3)
        return f"{i.start - timedelta(hours=23) if wrong else i.end:%d.%m.%Y %H:%M}"

    rows = (
        f"{i.start:%d.%m.%Y %H:%M};{end(i)};-;{euros(i):_},27;1,00".replace("_", ".") for i in span
    )
    zones = (
        f"{zone} [€/MWh] Originalauflösungen"
        for zone in ("DE/AT/LU", "Deutschland/Luxemburg", "Belgien")
    )
    return text(f"\ufeffDatum von;Datum bis;{';'.join(zones)}", rows)


@pytest.mark.parametrize("day", [date(2024, 3, 31), date(2024, 10, 27)], ids=str)
@pytest.mark.parametrize(
    ("write", "stated"),
    [(entso_e, FILE), (smard, '{ file = "prices.csv", column = "Deutschland" }')],
)
def test_day_ahead_prices_when_the_clocks_change(prices, day, write, stated):
    span = three_days(day, "Europe/Berlin", 60)
    expected = [euros(i) * 1000 + (270 if euros(i) >= 0 else -270) for i in span]
    start = f"{span[0].start.astimezone(ZoneInfo('Europe/Lisbon')):%F %R}"
    assert prices(stated, start, len(span), 60, write(span), "Europe/Lisbon") == expected


def test_aemo_stamps_the_end_in_market_time(prices):
    rows = (f"NSW1,2024/10/06 02:{5 * n:02}:00,6000.5,{10 * n - 30},TRADE" for n in range(1, 7))
    content = text("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", rows)
    assert prices(FILE, "2024-10-06 03:00", 2, 15, content, "Australia/Sydney") == [-10_000, 20_000]


@pytest.mark.parametrize("cent", ["ct", "c", "¢", "€c", "Eurocent", "snt", "p"])
def test_any_table_of_prices_in_hundredths(prices, cent):
    content = f"Datum;von;bis;Preis ({cent}/kWh)\n20.01.2024;00:00;01:00;12,5\n"
    assert prices(FILE, "2024-01-20", 1, 60, content) == [125_000]


def test_several_files_may_overlap(prices, tmp_path):
    (tmp_path / "more.csv").write_text("time,price\n2024-01-20 01:00,2\n2024-01-20 02:00,3\n")
    content = "time,price\n2024-01-20 00:00,1\n2024-01-20 01:00,2\n"
    stated = '{ file = ["prices.csv", "more.csv"], factor = 0.000001 }'
    assert prices(stated, "2024-01-20", 3, 60, content) == [1, 2, 3]


def test_prices_that_look_wrong_are_pointed_out(prices, caplog):
    prices(FILE, "2024-01-20", 1, 60, "time,price\n2024-01-20 00:00,85\n2024-01-20 01:00,90\n")
    assert 'set per = "MWh" in tariff.import' in caplog.text
    in_zone_c = hours(85, 90, header="time,Zone C per kWh")
    assert prices(FILE, "2024-01-20", 1, 60, in_zone_c) == [85_000_000]
    assert "set factor = 0.01 in tariff.import" in caplog.text


@pytest.mark.parametrize(
    ("stated", "more"),
    [('[{ price = 0.2, from = "08:00" }]', ""), ("0.2", "shared = [{ price = 0.1, months = 2 }]")],
)
def test_a_fault_names_the_file_that_was_read(prices, stated, more):
    with pytest.raises(InputError, match=r"street\.toml: tariff\."):
        prices(stated, "2024-01-20", 1, more=more)


def hours(*cells, header="time,price"):
    return text(
        header, (f"2024-01-20 {n:02}:00,{cell}" for n, cell in enumerate(cells) if cell is not None)
    )


@pytest.mark.parametrize(
    ("stated", "content", "message"),
    [
        (
            FILE,
            hours(1, 1, None, 1),
            r"prices.csv: .* no price for the slot at 2024-01-20 02:00\+01",
        ),
        (FILE, hours(1, "-", 1, 1), "no price for the slot at 2024-01-20 01:00"),
        (FILE, hours(1, 1), "02:00.*nor for 1 later"),
        (FILE, hours(1, 1, 1, 1) + "2024-01-20 01:00,2\n", "two prices for 2024-01-20 01:00"),
        (FILE, hours(1, 10**9, 1, 1), "line 3: .* beyond the highest price"),
        (FILE, hours(1, 1, header="time,spot"), "set per = "),
        (FILE, hours("1,2", "1,2", header="time,a,b"), "2 columns .* set column"),
        ('{ file = "absent.csv" }', "", "absent.csv: cannot read"),
        ('[{ price = 1, to = "03:00" }]', "", "no price for the slot at 2024-01-20 03:00"),
        ('[{ price = 1 }, { price = 2, to = "03:00" }]', "", "only a price last"),
        ('[{ price = 1, to = "25:00" }]', "", r"tariff.import\[1\].to: should be a time of day"),
        ("1e6", "", "tariff.import: should be less than"),
    ],
)
def test_refusals(prices, stated, content, message):
    with pytest.raises(InputError, match=message):
        prices(stated, "2024-01-20", 4, 60, content)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("min = 0.15", [150_000, 250_000, 500_000]),
        ("max = 0.3", [-50_000, 250_000, 300_000]),
        ("min = 0, max = 0", [0, 0, 0]),
    ],
)
def test_min_and_max_bound_each_slots_price_after_all_else(prices, bounds, expected):
    halves = zip(range(0, 180, 30), (0, 0.05, 0, 0.35, 0.3, 0.3), strict=True)
    rows = (f"2024-01-20 {at // 60:02}:{at % 60:02},{price}" for at, price in halves)
    stated = f'{{ file = "prices.csv", factor = 2, surcharge = -0.1, {bounds} }}'
    assert prices(stated, "2024-01-20", 3, content=text("time,price", rows)) == expected


def test_min_is_not_above_max(prices):
    with pytest.raises(InputError, match=r"tariff.import: min \(0.2\) is above max \(0.1\)"):
        prices('{ file = "prices.csv", min = 0.2, max = 0.1 }', "2024-01-20", 1)


def by_area():
    rows = (f"2024-01-20 0{n}:00,{area},{n + add}" for n in range(2) for area, add in AREAS.items())
    return text("HourUTC,Area,Price (EUR/MWh)", rows)


AREAS = {"DK1": 10, "DK2": 20}


def test_the_advice_on_several_series_leads_to_one(prices):
    with pytest.raises(InputError, match=r"'DK1', 'DK2': set rows") as refusal:
        prices(FILE, "2024-01-20 01:00", 2, content=by_area())
    assert 'rows = { "Area" = "?" }' in str(refusal.value)
    for rows in ('{ "Area" = "DK2" }', '{ 2 = ["dk2"] }'):
        stated = f'{{ file = "prices.csv", rows = {rows}, column = 3 }}'
        assert prices(stated, "2024-01-20 01:00", 2, content=by_area()) == [20_000, 21_000]


def price_document(*series):
    def one(start, end, resolution, points, more=""):
        listed = "".join(
            f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>"
            for n, price in points.items()
        )
        times = f"<start>2024-01-20T{start}:00Z</start><end>2024-01-20T{end}:00Z</end>"
        return (
            "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
            f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name>{more}<Period><timeInterval>"
            f"{times}</timeInterval><resolution>{resolution}</resolution>{listed}</Period></TimeSeries>"
        )

    body = "".join(one(*parts) for parts in series)
    return f"<Publication_MarketDocument>{body}</Publication_MarketDocument>"


def test_entso_e_xml_has_the_coupled_day_ahead_auction_in_any_resolution(prices):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    intraday = "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"
    content = price_document(
        ("00", "01", "PT60M", {1: 10.5}),
        ("01", "02", "PT15M", {1: -20, 3: 30}, "<curveType>A03</curveType>"),
        ("01", "02", "PT60M", {1: 99}, f"<{tag}>2</{tag}>"),
        ("00", "01", "PT60M", {1: 98}, intraday),
    )
    expected = [10_500] * 4 + [-20_000] * 2 + [30_000] * 2
    assert prices(FILE, "2024-01-20 01:00", 8, 15, content) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (price_document(("00", "02", "PT60M", {1: 1})), "no price for the slot at 2024-01-20 02"),
        (price_document(("00", "02", "PT60M", {1: 1, 2: 1, 3: 1})), "outside its period"),
        (price_document(("00", "02", "P1D", {1: 1})), "its resolution is 'P1D'"),
        ("<Acknowledgement_MarketDocument/>", "unknown kind, <Acknowledgement"),
        ('{"data": []}', "no list of records"),
        ('{"data": [{"a": 1}', "JSON is damaged"),
        (hours("1,ct/kWh", "1,EUR/MWh", header="time,price,unit"), "choose one unit"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_of_other_formats(prices, content, message):
    with pytest.raises(InputError, match=message):
        prices(FILE, "2024-01-20 01:00", 2, 60, content)


@pytest.mark.parametrize(("day", "count"), [("31/03/2024", 92), ("27/10/2024", 100)])
def test_omie_counts_the_quarters_of_a_short_or_a_long_day(prices, day, count):
    periods = ";".join(f"H{n // 4 + 1}Q{n % 4 + 1}" for n in range(count))
    row = ";".join(f"{n},50" for n in range(count))
    series = (f"Precio marginal en el sistema {name} (EUR/MWh);{row};" for name in ("es", "pt"))
    content = text(f"OMIE;Fecha Emisión :01/01/2024 - 13:10;;{day};\n;{periods};", series)
    start = "-".join(day.split("/")[::-1])
    assert prices(FILE, start, count, 15, content) == [1000 * n + 500 for n in range(count)]


@pytest.mark.parametrize(
    "content",
    [
        hours("42,MWh", header="time,price,unit"),
        hours("4.2", header="Prices in ct/kWh\ntime,price"),
        hours("900,42", header="time,Volume (MWh),Price (EUR/MWh)"),
    ],
)
def test_a_unit_beside_the_price(prices, content):
    assert prices(FILE, "2024-01-20", 1, 15, content) == [42_000]


def test_a_price_in_another_currency_is_a_price_too(prices):
    with pytest.raises(InputError, match="2 columns could hold the price"):
        prices(FILE, "2024-01-20", 1, 60, hours("1,2", header="time,NO (NOK/MWh),DE (EUR/MWh)"))
