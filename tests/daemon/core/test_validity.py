"""The rule for the current verdict, and the pace that gives its age limit."""

import random
from dataclasses import replace

import pytest

from spectrod.core.codes import State, Verdict
from spectrod.core.measurement import Measurement
from spectrod.core.pace import Pace
from spectrod.core.status import CalibrationStatus, InstrumentStatus
from spectrod.core.validity import assess, display_max_age_s, plc_max_age_s

READY = InstrumentStatus(state=State.READY, node="n", instrument="a", stale_after_s=5, epoch=3)


def measurement(flags=(), quality=True):
    judged = {"verdict": Verdict.PASS} if quality else None
    return Measurement(
        "a", 0, {"flags": flags}, judged, b"", b"", "", epoch=3, taken_s=100.0, seq=8
    )


def test_the_first_reason_that_applies_wins():
    changes = [
        ("no_standard", {}),
        ("calibration_in_doubt", {"calibration": CalibrationStatus(expired=["white"])}),
        ("stale", {"stale_after_s": 0.5}),
        ("no_result", {"epoch": 4}),
        ("not_ready", {"state": State.CALIBRATING}),
    ]
    status = READY
    for reason, change in changes:
        status = replace(status, **change)
        current = assess(measurement(quality=False), status, 101.0)
        assert (current.verdict, current.reason) == (None, reason)


@pytest.mark.parametrize(
    ("flags", "change", "reason"),
    [
        ((), {"withdrawn_seq": 7, "verification": {"ok": True}}, None),
        ((), {"withdrawn_seq": 8}, "no_result"),
        ((), {"verification": {"ok": False}}, "calibration_in_doubt"),
        (["hitch_lapsed"], {}, "calibration_in_doubt"),
    ],
)
def test_a_pass_is_withdrawn(flags, change, reason):
    current = assess(measurement(flags), replace(READY, **change), 101.0)
    assert (current.verdict, current.reason) == (None if reason else "pass", reason)


def test_the_age_limit_is_the_callers_or_else_the_statuss():
    assert assess(measurement(), READY, 104.9).valid_until_s == 105
    assert assess(measurement(), READY, 105.1).reason == "stale"
    assert assess(measurement(), READY, 105.1, max_age_s=60).verdict == "pass"


@pytest.mark.parametrize(
    ("interval_s", "display_s", "plc_s"),
    [(None, 600, 10), (0.1, 5.1, 2), (2, 7, 6), (60, 180, 180)],
)
def test_the_default_limits_are_those_of_the_manual(interval_s, display_s, plc_s):
    assert display_max_age_s(interval_s, None) == display_s
    assert plc_max_age_s(replace(READY, interval_s=interval_s, stale_after_s=display_s)) == plc_s


def learned(gaps_s):
    pace, now_s = Pace(), 0.0
    for gap_s in gaps_s:
        now_s += gap_s
        pace.note(now_s)
    pace.review()
    return pace.silent_after_s


def test_a_steady_source_has_a_pace_that_an_outage_does_not_spoil():
    assert learned([0.05] * 40) == 5
    assert learned([3] * 20) == 12
    assert learned([0.05] * 100 + [300] + [0.05] * 100) == 5


def test_an_irregular_source_has_none():
    seeded = random.Random(1)
    assert learned([0.0001] * 1000) is None
    assert learned(([0.05] * 40 + [30]) * 4) is None
    at_random = [learned([seeded.expovariate(1 / 5) for _ in range(30)]) for _ in range(100)]
    assert at_random == [None] * 100
