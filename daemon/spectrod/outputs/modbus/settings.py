"""The `[modbus]` table."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field, StrictInt, field_validator

from spectrod.core.codes import Role
from spectrod.core.errors import choices
from spectrod.core.fields import Label, Model, Name
from spectrod.outputs.network import Address, Listen


class ModbusSettings(Model):
    listen: Listen = Address("127.0.0.1", 5020)
    """Give the address of the machine network to let a PLC in. Port 502 needs
    `CAP_NET_BIND_SERVICE`.
    """
    writes: bool = False
    """Let a PLC trigger, select the product and report a position. `mqtt.commands` and
    `http.commands` have no effect on this.
    """
    role: Role = Role.OPERATOR
    """The role of a PLC's writes."""
    units: dict[Name, Annotated[StrictInt, Field(ge=0, le=255)]] = Field(default_factory=dict)
    """Each instrument's unit id, such as `{ lab = 1, coater = 2 }`. A lone instrument is unit 1 by
    default. With several instruments this key is required, and one that it leaves out is not
    served.
    """
    default_instrument: Name | None = None
    """The instrument that also answers units 0 and 255, which many PLCs send over TCP, unless
    `units` assigns those. A lone instrument does so by default.
    """
    products: dict[Label, Annotated[StrictInt, Field(ge=1, le=32767)]] = Field(default_factory=dict)
    """A number for each standard that a PLC selects or reads. It may name a standard that a command
    creates later.
    """
    indices: dict[Label, Annotated[StrictInt, Field(ge=1, le=12)]] = Field(default_factory=dict)
    """The place in the registers of each index or formula that a PLC reads, such as
    `{ ebc = 1, apha = 2 }`.
    """
    max_age_s: float | None = Field(None, ge=0.01, le=1e7)
    """How long a verdict is shown. The default follows the instrument's pace, and is shorter than
    that of a display.
    """
    word_order: Literal["high_first", "low_first"] = "high_first"
    """The order of the two registers of a 32-bit value."""

    @field_validator("units", "products", "indices")
    @classmethod
    def _distinct(cls, numbers: dict[str, int]) -> dict[str, int]:
        owners: dict[int, str] = {}
        for name, number in numbers.items():
            if owners.setdefault(number, name) != name:
                raise ValueError(f"{owners[number]} and {name} both have the number {number}")
        return numbers

    def unknown_indices(self, published: Collection[str]) -> list[str]:
        return [
            f"modbus.indices: {name!r} is not in color.indices or color.formulas; "
            + choices(name, published)
            for name in self.indices
            if name not in published
        ]

    def mistakes(self, instruments: Collection[str]) -> list[str]:
        # Numbers by position would hand a PLC another instrument's verdict after an edit.
        if not (self.units or self.default_instrument) and len(instruments) > 1:
            first, second, *_ = instruments
            return [
                "modbus.units: with several instruments, expected a unit id for each that a PLC "
                f'reads, such as {{ "{first}" = 1, "{second}" = 2 }}'
            ]
        named = [("units", name) for name in self.units]
        named += (
            [("default_instrument", self.default_instrument)] if self.default_instrument else []
        )
        return [
            f"modbus.{key}: there is no instrument {name!r}; {choices(name, instruments)}"
            for key, name in named
            if name not in instruments
        ]

    def instrument_at(self, unit: int, instruments: Collection[str]) -> str | None:
        lone = next(iter(instruments)) if len(instruments) == 1 else None
        units = self.units or ({lone: 1} if lone else {})
        named = next((name for name, id_ in units.items() if id_ == unit), None)
        return named or ((self.default_instrument or lone) if unit in (0, 255) else None)
