"""Cut the village's profiles out of SimBench: `python -m scripts.extract_village`."""

import gzip
from pathlib import Path

import pandas as pd
import simbench

from commonwatt.examples import village

_SOLAR_PROFILES = ("PV5", "PV6", "PV8")


def main() -> None:
    source = Path(simbench.complete_data_path(0))
    loads = pd.read_csv(source / "LoadProfile.csv", sep=";")
    solar = pd.read_csv(source / "RESProfile.csv", sep=";")
    profiles = pd.DataFrame(
        {name: loads[f"{name}_pload"] for name in village.HOUSEHOLD_PROFILES}
        | {name: solar[name] for name in _SOLAR_PROFILES}
    )
    text = (profiles * village.PROFILE_SCALE).round().astype(int).to_csv(index=False)
    target = Path(village.__file__).parent / "data" / village.EXTRACT
    target.write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
