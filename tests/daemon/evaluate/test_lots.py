import json
import statistics

import numpy as np
import pytest

from spectrod.evaluate.doubts import add_doubts
from spectrod.evaluate.lot_plots import MOST_POINTS, MOST_STEPS, Outcome
from spectrod.evaluate.lot_record import LotRecord
from spectrod.evaluate.lot_stats import Tally
from spectrod.evaluate.lot_summary import Lot, Part, summary
from spectrod.evaluate.quality.base import QualityError
from spectrod.evaluate.quality.judge import Judge
from spectrod.evaluate.settings import ColorSettings
from support.quality import COLORLESS, GRAY, METER, readings, standard

TOLERANCE = {"formula": "de76", "warn": 0.6, "fail": 1.0, "l": {"fail": [-0.4, 0.9]}}
STANDARD = standard(lab=GRAY, tolerance=TOLERANCE)


def judged(*offsets, against=STANDARD):
    return Judge([against], METER).judge(readings(GRAY, *offsets), None)


def recorded(*batches):
    record = LotRecord()
    for time_ms, batch in enumerate(filter(None, batches), 1):
        record.add(batch, [time_ms], "recipe")
        record = LotRecord.from_stored(record.head(), json.loads(json.dumps(record.log())))
    return record


def summarize(*batches):
    record = recorded(*batches)
    parts = [Part("a", tally, STANDARD, ColorSettings()) for tally in record.stats.tallies]
    return json.loads(json.dumps(summary(Lot("L", {"a": record}, parts=parts)), allow_nan=False))


def test_mean_spread_and_cpk_agree_with_the_statistics_module():
    offsets = np.random.default_rng(2).normal((0.1, -0.2, 0), 0.1, (200, 3))
    qualities = judged(*offsets)
    summary = summarize(qualities[:1], qualities[1:77], qualities[77:])
    limits = {"l": (-0.4, 0.9), "a": (-1, 1), "b": (-1, 1)}
    for (axis, (low, high)), column in zip(limits.items(), offsets.T.tolist(), strict=True):
        mean, sd = statistics.mean(column), statistics.stdev(column)
        assert summary["mean"][axis] == pytest.approx(mean, abs=1e-4)
        assert summary["spread"][axis] == pytest.approx(sd, abs=1e-4)
        assert summary["capability"][axis] == {
            "cpk": pytest.approx(min(high - mean, mean - low) / (3 * sd), abs=1e-3),
            "limits": [low, high],
            "derived": axis != "l",
        }
    assert summary["cpk"] == summary["capability"]["l"]["cpk"]


def test_yield_counts_warnings_as_good_and_colorless_readings_as_bad():
    colorless = Judge([STANDARD], METER).judge(COLORLESS, None)
    summary = summarize(judged([0, 0, 0], [0, 0, 0], [0, 0.8, 0], [0, 2, 0]), colorless)
    assert summary["verdicts"] == {"pass": 2, "warn": 1, "fail": 2}
    assert (summary["count"], summary["yield"], summary["max_delta_e"]) == (5, 0.6, 2)
    assert summary["mean"]["a"] == 0.7


@pytest.mark.parametrize("count", [0, 1, 5])
def test_a_lot_without_spread_has_no_cpk(count):
    summary = summarize(judged([0.1, 0, 0]) * count)
    assert (summary["count"], summary["cpk"]) == (count, None)


def test_differences_from_unlike_standards_are_not_pooled():
    lighter = standard(lab=[52, 0, 0], tolerance=TOLERANCE, version=2)
    summary = summarize(judged([0.2, 0, 0]), judged([0.2, 0, 0], against=lighter))
    assert (summary["count"], summary["yield"], summary["mean"]["l"]) == (2, 0.5, -1.8)
    assert [(s["version"], s["mean"]["l"]) for s in summary["standards"]] == [(1, 0.2), (2, -1.8)]


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2, "tallies": []}'])
def test_unreadable_statistics_are_not_taken_for_an_empty_lot(text):
    with pytest.raises(QualityError, match="cannot be read"):
        LotRecord.from_stored(text, None)


@pytest.mark.parametrize("flag", ["no_light", "saturated"])
def test_a_reading_that_cannot_be_true_is_counted_and_stays_out_of_the_mean(flag):
    qualities = judged([0, 0.2, 0], [0, 0.4, 0], [-30, 9, 0])
    add_doubts(qualities[1], ["hitch_lapsed"])
    add_doubts(qualities[2], [flag])
    summary = summarize(qualities)
    assert (summary["verdicts"], summary["doubted"]) == ({"pass": 1, "warn": 1, "fail": 1}, 1)
    assert summary["counts"] == {"pass": 1, "warn": 0, "doubted": 1, "fail": 1}
    assert summary["doubts"] == {"hitch_lapsed": 1, flag: 1}
    assert (summary["mean"]["a"], summary["max_delta_e"]) == (0.3, 0.4)


def test_differences_under_unlike_conditions_are_not_pooled():
    other = [quality | {"condition": "A/10"} for quality in judged([0.4, 0, 0])]
    parts = summarize(judged([0.2, 0, 0]), other)["standards"]
    assert [(p["condition"], p["mean"]["l"]) for p in parts] == [("D65/10", 0.2), ("A/10", 0.4)]


def test_a_formula_is_pooled_only_with_its_own_definition():
    def tally(*values):
        record = LotRecord()
        for definition, value in values:
            qualities = [judged([0, 0, 0])[0] | {"indices": {"hue": value}}]
            record.add(qualities, [1], "recipe", {"hue": definition})
            record = LotRecord.from_stored(record.head(), None)
        return record.stats.tallies[0]

    def means(*tallies):
        return {name: each.mean for name, each in Tally.pooled(tallies).indices.items()}

    old, edited = tally(("a", 4)), tally(("a", 2), ("b", 100))
    assert means(edited) == {"hue": 100, "hue (earlier definition a)": 2}
    assert means(old, edited) == {"hue": 100, "hue (earlier definition a)": 3}
    undone = tally(("a", 2), ("b", 100), ("a", 4))
    assert means(undone) == {"hue": 3, "hue (earlier definition b)": 100}


def test_the_plots_stay_small_and_keep_a_lone_failure():
    offsets = np.random.default_rng(3).normal(0, 0.1, (5000, 3))
    offsets[3210] = 0, 1.25, 0
    qualities = judged(*offsets)
    record = recorded(*(qualities[at : at + 333] for at in range(0, 5000, 333)))
    steps, points = record.trend.all_steps, record.scatter.points
    assert MOST_STEPS / 2 <= len(steps) <= MOST_STEPS and len(points) <= MOST_POINTS
    assert sum(step.n for step in steps) == 5000
    assert sum(s.total for s in steps) == pytest.approx(np.linalg.norm(offsets, axis=1).sum(), 1e-5)
    worst = steps[3210 // record.trend.step_n]
    assert (worst.high, worst.worst) == (1.25, Outcome.FAIL)
    assert (1.25, 0, Outcome.FAIL) in points


@pytest.mark.parametrize(
    ("set_s", "measured_s", "ended_s", "gap_s"),
    [
        (1, range(2, 40), 41, None),
        (1, [*range(2, 20), *range(900, 920)], 921, (19, 900)),
        (1, [4000 * run + 10 * n for run in range(5) for n in (1, 2, 3, 4)], 16_050, (40, 4010)),
        (1, range(500, 540), 541, (1, 500)),
        (1, range(2, 40), 4000, (39, 4000)),
        (1, range(600, 24_000, 600), 24_000, None),
        (1, [2, 3, 4000], 4001, None),
    ],
)
def test_only_an_unusual_gap_is_reported(set_s, measured_s, ended_s, gap_s):
    record = LotRecord()
    record.begin(1000 * set_s)
    for time_s in measured_s:
        record.add([None], [1000 * time_s], "recipe")
    record.end(1000 * ended_s)
    record = LotRecord.from_stored(record.head(), None)
    assert record.unusual_gap_ms() == (gap_s and [1000 * each for each in gap_s])


def test_the_time_between_two_runs_of_a_lot_is_no_gap():
    record = LotRecord()
    for start_s in (1, 50_000):
        record.begin(1000 * start_s)
        for time_s in range(start_s, start_s + 20):
            record.add([None], [1000 * time_s], "recipe")
        record.end(1000 * (start_s + 20))
    assert record.gap_ms[1] - record.gap_ms[0] == 1000
