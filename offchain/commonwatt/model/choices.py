"""The names that a user chooses a run by. It imports nothing heavy, since `--help` reads it."""

from typing import Literal

MarketName = Literal["pool", "auction", "equilibrium", "dispatch"]
ForecastName = Literal["history", "perfect"]
