"""Filling a store directly, for a backlog of chosen sizes and ages."""

import asyncio
import time

import orjson

from spectrod.core.measurement import Measurement
from spectrod.store.changes import Change
from spectrod.store.store import Store


def measurement(instrument, size=100, time_ms=None):
    body = {"instrument": instrument, "quality": None, "padding": "x" * size}
    time_ms = time_ms or time.time_ns() // 1_000_000
    return Measurement(
        instrument, time_ms, {"lot": None}, None, orjson.dumps(body), b"", "no recipe"
    )


def fill(data_dir, *batches):
    """Each batch is a list of measurements of one instrument."""

    async def commit():
        await asyncio.gather(*(store.commit(Change(measurements=batch)) for batch in batches))

    store = Store(data_dir)
    try:
        asyncio.run(commit())
    finally:
        store.close()
