"""Write records in the formats that plants exchange."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TextIO

from ._spectrum import SpectrumFileError

WRITE_FORMATS = ("csv", "json", "cgats", "cxf", "qtx")


def write(format: str, out: TextIO, records: Iterable[Mapping[str, Any]]) -> int:
    """Stream measurements, or the objects of `spectrod color`, to `out`; return their number.

    `out` should encode as UTF-8. A record's `fields` are written as further columns; in CSV, its
    `last_fields` follow the spectrum. In QTX, a record with `batch_of` is a batch of the standard
    of that name, which must come before it.
    """
    if format not in WRITE_FORMATS:
        raise SpectrumFileError(f"unknown format {format!r}; choose {', '.join(WRITE_FORMATS)}")
    count = 0

    def counted() -> Iterator[Mapping[str, Any]]:
        nonlocal count
        for record in records:
            count += 1
            yield record

    _writer(format)(out, counted())
    return count


def _writer(format: str) -> Callable[[TextIO, Iterator[Mapping[str, Any]]], None]:
    # At first use: some of them bring their format's reader along.
    from ._cgats_writer import write_cgats
    from ._csv import write_csv
    from ._cxf_writer import write_cxf
    from ._json import write_json
    from ._qtx import write_qtx

    return {
        "csv": write_csv,
        "json": write_json,
        "cgats": write_cgats,
        "cxf": write_cxf,
        "qtx": write_qtx,
    }[format]
