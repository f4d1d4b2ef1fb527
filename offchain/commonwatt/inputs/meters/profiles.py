"""The portals' tables. docs/reference/meter-formats.md tells how to add one.

A pattern is a regular expression for a whole heading or label, compared in lower case and without
accents, spaces or punctuation: "Verbrauch (kWh)" fits `verbrauch kwh`.
"""

from commonwatt.inputs.meters.channel import Meaning
from commonwatt.inputs.meters.profile import Profile

IMPORT, EXPORT, UNSTATED = Meaning("import"), Meaning("export"), Meaning()
SHARED_IN, SHARED_OUT = Meaning("import", part="shared"), Meaning("export", part="shared")
REST_IN, REST_OUT = Meaning("import", part="rest"), Meaning("export", part="rest")

PLAIN = Profile(
    "plain meter file",
    time=("time",),
    needs=("member", "import kwh", "export kwh"),
    lacks=("date",),
    meter="member",
    series={
        "import kwh": IMPORT,
        "export kwh": EXPORT,
        "shared in kwh": SHARED_IN,
        "shared out kwh": SHARED_OUT,
    },
    cumulative=None,
    day_first=None,
    decimal=".",
)

_AUSTRIAN_METER = r"AT\d{6}[0-9A-Z]{10,}"
_VIENNA_SERIES = {".*verbrauch (kwh)?": IMPORT, ".*einspeis(er|ung) (kwh)?": EXPORT}
_AUSGRID_SERIES = {"gc": Meaning("import", "GC"), "cl": Meaning("import", "CL"), "gg": EXPORT}

PROFILES = (
    PLAIN,
    Profile(
        "Fluvius",
        time=("van datum|from date", "van tijdstip|from time"),
        end="tot tijdstip|until time",
        meter="ean (code)?",
        value="volume",
        label="register",
        series={
            "(afname|offtake) (dag|day)": Meaning("import", "day"),
            "(afname|offtake) (nacht|night)": Meaning("import", "night"),
            "(afname|offtake) (actief|active)?": IMPORT,
            "(injectie|injection) (dag|day)": Meaning("export", "day"),
            "(injectie|injection) (nacht|night)": Meaning("export", "night"),
            "(injectie|injection) (actief|active)?": EXPORT,
        },
        alternates=True,
        unit_column="eenheid|unit",
        quality="validatiestatus|validation status",
        no_flow="geen verbruik|no consumption",
        zone="Europe/Brussels",
    ),
    Profile(
        "Enedis",
        time=("horodate",),
        stamp="end",
        step_changes=True,
        meter="identifiant prm",
        meter_digits=14,
        value="valeur",
        label="grandeur metier",
        series={"cons(ommation)?": IMPORT, "prod(uction)?|injection": EXPORT},
        unit_column="unite",
        unit="W",
        zone="Europe/Paris",
        decimal=None,
    ),
    Profile(
        "Netz NÖ",
        time=("messzeitpunkt",),
        stamp="end",
        step_minutes=15,
        series={
            "(gemessener)? verbrauch kwh": IMPORT,
            "(gemessene)? einspeisung kwh": EXPORT,
            "eigendeckung kwh": SHARED_IN,
            "gemeinschafts uberschuss kwh": REST_OUT,
        },
        zone="Europe/Vienna",
    ),
    Profile(
        "Wiener Netze",
        time=("datum", "zeit von"),
        end="zeit bis",
        meter_in_heading=_AUSTRIAN_METER,
        series=_VIENNA_SERIES,
        quality="",
        zone="Europe/Vienna",
    ),
    Profile(
        "Wiener Netze (E-Control)",
        time=("ende ablesezeitraum",),
        stamp="end",
        meter_in_heading=_AUSTRIAN_METER,
        series={**_VIENNA_SERIES, r".* at\d{6} .*": UNSTATED},
        unit_column="abrechnungsma.{1,4}einheit",
        quality="",
        zone="Europe/Vienna",
    ),
    Profile(
        "Linz Netz",
        time=("datum von",),
        end="datum bis",
        series={"energiemenge in kwh|leistung in kw": UNSTATED},
        zone="Europe/Vienna",
    ),
    Profile(
        "EDC sharing group",
        time=("datum", "cas od"),
        end="cas do",
        meter_in_heading=r"\d{18}",
        series={
            r"in \d+ o": IMPORT,
            r"in \d+ d": EXPORT,
            r"out \d+ o": REST_IN,
            r"out \d+ d": REST_OUT,
        },
        negative_import=True,
        unit="kWh",
        zone="Europe/Prague",
    ),
    Profile(
        "Spanish distributor or Datadis",
        time=("fecha", "hora"),
        stamp="end",
        needs=("cups",),
        meter="cups",
        series={"(consumo|ae) kwh": IMPORT, "(as|energia vertida) kwh": EXPORT},
        quality="metodo obtencion|real estimado",
    ),
    Profile(
        "e-distribuzione",
        time=("giorno",),
        day_rows=True,
        unit="kWh",
        zone="Europe/Rome",
    ),
    Profile(
        "ESB Networks",
        time=("read date and end time",),
        stamp="end",
        step_minutes=30,
        meter="mprn",
        value="read value",
        label="read type",
        series={"active import interval kwh?": IMPORT, "active export interval kwh?": EXPORT},
        zone="Europe/Dublin",
        decimal=".",
    ),
    Profile(
        "Octopus",
        time=("start",),
        end="end",
        only=("estimated cost .*", "standing charge .*"),
        # A download of export has the same heading.
        series={"consumption kwh": UNSTATED, "export kwh": EXPORT},
        decimal=".",
    ),
    Profile(
        "Ausgrid",
        time=("date",),
        stamp="end",
        day_rows=True,
        sums_repeats=True,
        meter="customer",
        label="consumption category",
        needs=("consumption category",),
        series=_AUSGRID_SERIES,
        gross=True,
        unit="kWh",
        zone="Australia/Sydney",
        decimal=".",
    ),
    Profile(
        "Ausgrid (long)",
        time=("|(date)? time (stamp)?",),
        step_minutes=30,
        sums_repeats=True,
        needs=("gc", "gg"),
        series=_AUSGRID_SERIES,
        gross=True,
        unit="kW",
        zone="Australia/Sydney",
        decimal=".",
    ),
    Profile(
        "Home Assistant",
        time=("last changed",),
        value="state",
        label="entity id",
        needs=("entity id",),
        cumulative=True,
        holds=True,
        zone="UTC",
        decimal=".",
    ),
    Profile(
        "Open Power System Data",
        time=("utc timestamp",),
        meter_in_heading=r".+(?=[_ ]grid[_ ](im|ex)port)",
        series={"de kn .+ grid import": IMPORT, "de kn .+ grid export": EXPORT},
        cumulative=True,
        unit="kWh",
        quality="interpolated (values)?",
        zone="UTC",
        decimal=".",
    ),
)
