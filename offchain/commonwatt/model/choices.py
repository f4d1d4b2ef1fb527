"""The names that a user chooses a run by. It imports nothing heavy, since `--help` reads it."""

from typing import TYPE_CHECKING, Literal

from commonwatt.model.registry import MARKETS

if TYPE_CHECKING:
    MarketName = str
else:
    # Typer and pydantic read the choices off the type.
    MarketName = Literal[tuple(MARKETS)]
ForecastName = Literal["history", "perfect"]
