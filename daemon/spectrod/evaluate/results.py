"""A batch of judged readings. Its numbers stay in arrays until they are encoded."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from spectrod.core.fields import Json
from spectrod.core.measurement import Head, Quality

# JSON never holds this byte, so it can mark the places in a template.
_PLACE = b"\0"
_VALUE, _LIST = orjson.Fragment(_PLACE), orjson.Fragment(b"[%b]" % _PLACE)


def column(values: Sequence[object]) -> NDArray[np.object_]:
    """For `Results.fields`: a value for each reading that is not just numbers."""
    return np.fromiter(values, object, len(values))


@dataclass
class Results:
    heads: Sequence[Head]
    fields: Json
    """The rest of the body. An array has a row for each reading; all else is common to them."""

    def __len__(self) -> int:
        return len(self.heads)

    @cached_property
    def qualities(self) -> list[Quality | None]:
        return list(self.fields["quality"].tolist())

    def take(self, rows: list[int]) -> "Results":
        return Results([self.heads[row] for row in rows], _taken(self.fields, rows))

    def labs(self) -> list[list[float]] | list[None]:
        """As published, under the first condition. A lamp has none."""
        for scales in self.fields["color"].values():
            return list(scales["lab"].tolist())
        return [None] * len(self)

    def payloads(self) -> list[bytes]:
        """Each reading's `MeasurementBody` as JSON, in which what is not finite is null."""
        if not self.heads:
            return []
        columns: list[Iterable[bytes]] = [(orjson.dumps(head)[:-1] for head in self.heads)]

        def place(array: NDArray[Any]) -> orjson.Fragment:
            columns.append(_encoded(array))
            return _LIST if array.ndim == 2 else _VALUE

        rest = orjson.dumps(self.fields, default=place)[1:]
        template = b"%b," + rest.replace(b"%", b"%%").replace(_PLACE, b"%b")
        return [template % row for row in zip(*columns, strict=True)]

    def bodies(self) -> list[Any]:
        """As they are stored."""
        return list(map(orjson.loads, self.payloads()))


def _encoded(array: NDArray[Any]) -> Iterator[bytes] | list[bytes]:
    """Each row's JSON, without the brackets of a row of numbers."""
    if array.dtype == object:
        # One at a time, since orjson leaves each result in a buffer of some 32 kB.
        return map(orjson.dumps, array.tolist())
    text = orjson.dumps(np.ascontiguousarray(array), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].split(b"],[") if array.ndim == 2 else text[1:-1].split(b",")


def _taken(value: Any, rows: list[int]) -> Any:
    if isinstance(value, dict):
        return {key: _taken(each, rows) for key, each in value.items()}
    return value[rows] if isinstance(value, np.ndarray) else value
