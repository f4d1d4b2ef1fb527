"""The table `[deployment]` of community.toml."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from commonwatt.inputs.settings.base import Price, Section

_UNIT_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}
_LONGEST_SECONDS = 3660 * 86_400


def checked_address(text: object) -> str:
    """In lower case. Mixed case carries a checksum (EIP-55), which catches a slip in copying."""
    if not isinstance(text, str) or not re.fullmatch("0x[0-9a-fA-F]{40}", text):
        raise ValueError("should be an address: 0x and 40 hexadecimal digits, between quotes")
    if int(text, 16) == 0:
        raise ValueError("is the zero address, which nobody holds")
    if text[2:] not in (text[2:].lower(), text[2:].upper()):
        from eth_utils.address import is_checksum_address

        if not is_checksum_address(text):
            raise ValueError("fails its checksum: copy the address again")
    return text.lower()


def _address_or_none(text: object) -> str:
    return "none" if text == "none" else checked_address(text)


def _seconds(text: object) -> int:
    stated = re.fullmatch(r"(\d{1,10}) ?(second|minute|hour|day)s?", str(text))
    if stated is None:
        raise ValueError('should be a length of time, such as "90 days", "6 hours" or "5 minutes"')
    seconds = int(stated[1]) * _UNIT_SECONDS[stated[2]]
    if seconds > _LONGEST_SECONDS:
        raise ValueError("should be at most ten years")
    return seconds


_Address = Annotated[str, PlainValidator(checked_address)]
_Seconds = Annotated[int, PlainValidator(_seconds)]


class MemberAddresses(Section):
    member: _Address | None = None
    """Without one, the operator's key acts for the member."""
    meter: _Address | None = None
    """Without one, only the data provider states its readings."""


class DeploymentSettings(Section):
    """A role that is not named goes to the key that deploys."""

    private: bool = False
    reading_window_seconds: _Seconds = Field(default=2 * 86_400, alias="reading_window")
    correction_window_seconds: _Seconds = Field(default=90 * 86_400, alias="correction_window")
    key_delay_seconds: _Seconds = Field(default=14 * 86_400, alias="key_delay")

    min_price: Price | None = None
    max_price: Price | None = None
    min_fee: Annotated[Price, Field(le=0)] | None = None
    max_fee: Annotated[Price, Field(ge=0)] | None = None
    max_capacity_kw: Annotated[Decimal, Field(gt=0, le=10**9)] | None = None
    max_members: Annotated[int, Field(ge=1, le=2**16 - 2)] | None = None

    token: _Address | None = None
    credit_limit: Annotated[Decimal, Field(ge=0, le=10**15, decimal_places=9)] | None = None

    operator: _Address | None = None
    provider: Annotated[str, PlainValidator(_address_or_none)] | None = None
    treasurer: _Address | None = None
    grid_payee: _Address | None = None
    community_payee: _Address | None = None
    addresses: Mapping[str, MemberAddresses] = {}
    """By member."""

    @model_validator(mode="after")
    def _terms_can_be_kept(self) -> Self:
        if not self.reading_window_seconds or not self.key_delay_seconds:
            raise ValueError("reading_window and key_delay should be longer than zero")
        low, high = self.min_price, self.max_price
        if low is not None and high is not None and low > high:
            raise ValueError(f"min_price ({low}) is above max_price ({high}): swap them")
        return self
