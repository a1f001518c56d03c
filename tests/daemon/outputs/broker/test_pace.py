"""The pace against a simulated token bucket, on a clock of its own."""

from types import SimpleNamespace

import numpy as np
import pytest

from spectrod.outputs.broker import pace as module
from spectrod.outputs.broker.pace import Pace


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    return clock


def flood(pace, clock, until_s, limit_per_s, bucket):
    """The times of the messages that were accepted, and of those that were refused."""
    tokens, accepted, refused = bucket, [], []
    while clock.now_s < until_s:
        step_s = pace.wait_s() + 0.0005
        clock.now_s, tokens = clock.now_s + step_s, min(tokens + step_s * limit_per_s, bucket)
        assert pace.allowance
        pace.spend()
        if tokens >= 1:
            tokens -= 1
            accepted.append(clock.now_s)
            pace.accepted(1)
        else:
            refused.append(clock.now_s)
            pace.pushed_back()
    return np.array(accepted), refused


@pytest.mark.parametrize("max_per_s", [1, 7, 100, 1000])
def test_no_second_holds_more_than_the_maximum(clock, max_per_s):
    times, _ = flood(Pace(max_per_s), clock, 10, 1e6, 1e6)
    assert (times[max_per_s:] - times[:-max_per_s]).min() >= 1
    assert len(times) >= 6.5 * max_per_s


@pytest.mark.parametrize(("limit_per_s", "bucket"), [(100, 100), (100, 10), (10, 10), (200, 200)])
def test_it_settles_near_a_limit_and_leaves_it_once_that_is_lifted(clock, limit_per_s, bucket):
    pace = Pace(None)
    times, refused = flood(pace, clock, 120, limit_per_s, bucket)
    assert len(times) > 0.75 * 120 * limit_per_s
    assert len(refused) < 15
    pace.timed(0.0005)
    assert pace.depth == 1
    while pace.per_s <= 3 * limit_per_s:
        flood(pace, clock, clock.now_s + 1, 1e6, 1e6)
        assert clock.now_s < 220


def test_a_loop_too_busy_to_reach_its_pace_is_not_slowed_for_ever(clock):
    pace = Pace(None)
    pace.pushed_back()
    while pace.is_slowed:
        clock.now_s += 0.2
        pace.accepted(1)
        assert clock.now_s < 30


def test_a_link_that_fails_every_half_minute_is_not_slowed_without_end(clock):
    pace = Pace(200)
    for fault_s in (1, *range(3, 900, 30)):
        flood(pace, clock, fault_s, 1e6, 1e6)
        pace.pushed_back()
        assert pace.per_s > 50
