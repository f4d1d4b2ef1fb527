"""The types of what the ledger's records hold, with the widths that the contracts give them."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationError


def _from_hex(value: object) -> object:
    return bytes.fromhex(value.removeprefix("0x")) if isinstance(value, str) else value


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


Blob = Annotated[
    bytes,
    BeforeValidator(_from_hex),
    PlainSerializer(lambda value: "0x" + value.hex(), return_type=str, when_used="json"),
]
Hash = Annotated[Blob, Field(min_length=32, max_length=32)]
Signature = Annotated[Blob, Field(min_length=64, max_length=64)]
Address = Annotated[str, Field(pattern="^0x[0-9a-f]{40}$"), BeforeValidator(_lower)]

Uint16 = Annotated[int, Field(ge=0, lt=2**16)]
Uint24 = Annotated[int, Field(ge=0, lt=2**24)]
Uint32 = Annotated[int, Field(ge=0, lt=2**32)]
Uint40 = Annotated[int, Field(ge=0, lt=2**40)]
Wh = Annotated[int, Field(ge=0, lt=2**23)]
SignedWh = Annotated[int, Field(ge=-(2**23), lt=2**23)]
PriceMicro = Annotated[int, Field(ge=-(2**39), lt=2**39)]


class Struct(BaseModel):
    """Immutable checked data. One that mirrors a Solidity struct has its fields in that order."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def from_abi(cls, values: Sequence[Any]) -> Self:
        """Version 1 of the contracts lacks some last fields, which then keep their defaults."""
        return cls(**dict(zip(_field_names(cls)[: len(values)], values, strict=True)))

    def to_abi(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in type(self).model_fields)


@cache
def _field_names(struct: type[Struct]) -> tuple[str, ...]:
    return tuple(struct.model_fields)


def first_problem(error: ValidationError) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc']))}: {first['msg']}".removeprefix(": ")


def members_in(bitmap: Sequence[int]) -> tuple[int, ...]:
    """The set that Bits.sol keeps in words."""
    bits = sum(word << 256 * place for place, word in enumerate(bitmap))
    return tuple(member for member in range(bits.bit_length()) if bits >> member & 1)


def bitmap_of(chosen: Sequence[int], members: int) -> list[int]:
    bits = sum(1 << member for member in chosen)
    return [(bits >> first) % 2**256 for first in range(0, members, 256)]
