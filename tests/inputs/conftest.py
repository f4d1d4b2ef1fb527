from dataclasses import dataclass
from datetime import UTC, datetime

import pytest

from commonwatt.inputs.meters.read import Metered, read_meter_files
from commonwatt.inputs.settings.community import Settings


@dataclass
class Read:
    metered: Metered
    warnings: str

    @property
    def members(self):
        return list(self.metered.members)

    @property
    def start(self):
        return datetime.fromtimestamp(self.metered.timeline.start, UTC)

    def imports(self, member=None):
        """Wh in each slot, and None where the reading is missing."""
        return self._row(self.metered.readings.import_wh, member)

    def exports(self, member=None):
        return self._row(self.metered.readings.export_wh, member)

    @property
    def estimated(self):
        return self.metered.estimated[0].nonzero()[0].tolist()

    def _row(self, energy_wh, member):
        assert member or len(self.members) == 1, self.members
        row = self.members.index(member) if member else 0
        present = self.metered.readings.present[row]
        return [
            int(wh) if there else None for wh, there in zip(energy_wh[row], present, strict=True)
        ]


@pytest.fixture
def read(tmp_path, caplog):
    """Read one file's content, or several by name. Other keywords go into each `[[meters]]`."""

    def run(files, zone="Europe/Vienna", minutes=15, **entry):
        files = files if isinstance(files, dict) else {"home.csv": files}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        settings = Settings.model_validate(
            {
                "name": "test",
                "timezone": zone,
                "interval_minutes": minutes,
                "tariff": {"import": 1, "export": 0},
                "meters": [{"file": name, **entry} for name in files],
            }
        )
        caplog.clear()
        metered = read_meter_files([tmp_path / name for name in files], settings, tmp_path)
        return Read(metered, caplog.text)

    return run
