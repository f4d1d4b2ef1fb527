"""The table `[[batteries]]` of community.toml."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from commonwatt.inputs.settings.base import Section

_MAX_KW = 1_000_000


class BatterySettings(Section):
    """A private battery names a `member`, and a shared one has a `name` of its own."""

    member: str | None = None
    name: Annotated[str, Field(min_length=1)] | None = None
    owners: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """Of a shared battery, in equal shares. By default every metered member."""
    capacity_kwh: Annotated[float, Field(ge=0, le=_MAX_KW)]
    power_kw: Annotated[float, Field(ge=0, le=_MAX_KW)]
    efficiency: Annotated[float, Field(gt=0, le=1)] = 0.95
    """Each way."""

    @property
    def shared(self) -> bool:
        return self.name is not None

    @property
    def meter(self) -> str:
        return self.name or self.member or ""

    @model_validator(mode="after")
    def _is_private_or_shared(self) -> Self:
        if (self.member is None) == (self.name is None):
            raise ValueError(
                "give either member, for a battery behind that meter, or name, for a shared one"
            )
        if self.owners and self.member is not None:
            raise ValueError("only a shared battery has owners: remove them, or replace member")
        if self.owners and len(set(self.owners)) < len(self.owners):
            raise ValueError("owners lists a member twice: list each once")
        return self
