"""Python itself, set up for a daemon: its garbage collector, its threads and its memory."""

import asyncio
import ctypes
import gc
import sys

_EVERY_S = 60.0
_MOST_OBJECTS = 150_000


def begin_starting() -> None:
    gc.disable()  # a start makes many objects, and little garbage


def end_starting() -> None:
    gc.freeze()  # what the start built stays, so no collection need look at it
    gc.enable()
    # A thread that lets go of the GIL often, as numpy's does, wins it back before the event loop
    # wakes. At Python's 5 ms, an import of standards would hold up measuring for seconds.
    sys.setswitchinterval(0.00005)


async def keep_giving_back() -> None:
    """Left alone, old cycles are seldom collected, and glibc keeps what is freed."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while True:
        await asyncio.sleep(_EVERY_S)
        gc.collect()
        if len(gc.get_objects()) > _MOST_OBJECTS:
            gc.freeze()  # such as imported standards: going through them would hold up the loop
        if trim:
            await asyncio.to_thread(trim, 0)
