"""NumPy's functions for plain floats. On one color, they are many times faster."""

import math
from types import SimpleNamespace

FEW = 8
"""Up to this many colors, a formula is faster on each in turn than on their arrays."""

plain = SimpleNamespace(
    sqrt=math.sqrt,
    exp=math.exp,
    sin=math.sin,
    arctan2=math.atan2,
    copysign=math.copysign,
    where=lambda condition, one, other: one if condition else other,
)
