"""What a certificate says of a lot, and all that stands against it."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from spectrod.core.fields import Json
from spectrod.evaluate.guards import NO_COLOR
from spectrod.evaluate.lot_plots import Outcome
from spectrod.evaluate.lot_record import Uses
from spectrod.evaluate.lot_stats import Tally
from spectrod.store.lot_dossier import Dossier

from .words import counted, number, some, tallied, when

_CHANGES = {
    "source": "The instrument, or its geometry, aperture or UV setting, changed",
    "color": "The method of computing color changed",
    "profile": "The correction profile changed",
    "hitch": "The tie to the laboratory's value changed",
    "guard_band": "The guard band was switched",
    "formulas": "A formula was edited, added or removed",
}


class Result(NamedTuple):
    outcome: Outcome
    headline: str
    detail: str


class Findings:
    def __init__(self, dossier: Dossier) -> None:
        self._dossier, self._lot = dossier, dossier.lot
        self.total = Tally.pooled(part.tally for part in dossier.lot.parts)
        self.instruments = [name for name, own in self._lot.records.items() if own.is_measured]
        records = [record for name in self._lot.records for record in dossier.records(name)]
        self.unjudged = sum(record.unjudged for record in records)
        self._lost = sum((Counter(record.lost) for record in records), Counter())
        self.remarks = list(self._remarks())

    def uses(self, instrument: str, kind: str) -> Uses:
        records = [r for r in self._dossier.records(instrument) if kind in r.uses]
        joined = Uses(left_out=sum(record.uses[kind].left_out for record in records))
        for record in records:
            for time_ms, value in record.uses[kind].entries:
                joined.note(time_ms, value)
        return joined

    def values(self, instrument: str, kind: str) -> list[Any]:
        return [value for _, value in self.uses(instrument, kind).entries if value]

    def result(self) -> Result:
        n, counts = self.total.count, self.total.counts()["counts"]
        doubted = counts["doubted"] + sum(each.doubted for each in self._dossier.earlier.values())
        lost = self._lost.total()
        # The store loses readings that were judged, and they may have failed.
        is_incomplete = lost > n or any(why.startswith("store_") for why in self._lost)
        unmeasured = f"{counted(lost, 'reading')} gave no measurement"
        of_all = f"of {counted(n, 'measurement')}"
        open_points = {
            f"{doubted:,} {of_all} in doubt": doubted,
            f"{counted(self.unjudged, 'measurement')} not judged": self.unjudged,
            unmeasured: is_incomplete,
            "the instrument failed a verification": any(map(self._failed, self.instruments)),
            "doubts can no longer be checked": self._unchecked(),
            "another instrument found failures or doubts": any(
                other.verdicts["fail"] or other.doubted for other in self._dossier.others.values()
            ),
        }
        reasons = [text for text, applies in open_points.items() if applies]
        if counts["fail"]:
            reasons.insert(0, f"{counts['fail']:,} {of_all} failed")
            outcome, headline = Outcome.FAIL, "Out of tolerance"
        elif reasons or not n:
            outcome, headline = Outcome.DOUBTED, "Not confirmed" if n else "Not judged"
        elif counts["warn"]:
            reasons = [f"none failed; {counts['warn']:,} {of_all} beyond a warning limit"]
            outcome, headline = Outcome.WARN, "Passed with warnings"
        else:
            reasons = [f"{n:,} {of_all} passed"]
            outcome, headline = Outcome.PASS, "Within tolerance"
        if lost and not is_incomplete:
            reasons.append(unmeasured)
        detail = "; ".join(reasons) or "nothing was judged"
        detail = f"{detail[0].upper()}{detail[1:]}.{' See the remarks.' * bool(self.remarks)}"
        if self._lot.open_on:
            headline = f"Lot still open. So far: {headline.lower()}"
            outcome = max(outcome, Outcome.DOUBTED)
        return Result(outcome, headline, detail)

    def verifications(self, instrument: str) -> list[str]:
        """Those in force for any of its measurements."""
        span_ms = self._dossier.span_ms(instrument)
        serials = {source["serial"] for source in self.values(instrument, "source")}
        profiles = {value for _, value in self.uses(instrument, "profile").entries}
        return [
            _verification(time_ms, own)
            for time_ms, own in self._dossier.verifications[instrument]
            if span_ms and time_ms <= span_ms[1]
            # A pass vouches for its own unit and profile alone.
            if not own["ok"]
            or (own.get("serial") in {None, *serials} and own["calibration"]["profile"] in profiles)
        ]

    def _failed(self, instrument: str) -> bool:
        return not all(own["ok"] for _, own in self._dossier.verifications[instrument])

    def _unchecked(self) -> int:
        """Measurements of the first release that are gone, and their flags with them."""
        return sum(
            max((self._lot.records[name].earlier or 0) - earlier.judged, 0)
            for name, earlier in self._dossier.earlier.items()
        )

    def _remarks(self) -> Iterator[str]:
        lot, total = self._lot, self.total
        if lot.open_on:
            yield f"The lot is still open on {', '.join(lot.open_on)}. These figures may change."
        for name, other in self._dossier.others.items():
            counts = tallied({key: n for key, n in other.counts()["counts"].items() if n})
            yield f"Left out: what {name} measured under this lot's name: {counts or 'not judged'}."
        if total.doubts:
            yield f"In doubt, and so never counted as passed: {tallied(total.doubts)}."
        if not NO_COLOR.isdisjoint(total.doubts):
            yield "Readings that cannot be a part's color are counted, but are in no other figure."
        if self.unjudged:
            yield f"{counted(self.unjudged, 'measurement')} had no standard, and no verdict."
        if self._lost:
            yield f"Readings that gave no measurement: {tallied(self._lost)}."
        for name in self.instruments:
            prefix = f"{name}: " * (len(self.instruments) > 1)
            yield from (prefix + remark for remark in self._remarks_on(name))
        if unchecked := self._unchecked():
            yield (
                f"{counted(unchecked, 'measurement')} of an earlier release of spectrod are no "
                "longer stored. They are in the counts and means, but not in the times and plots, "
                "and their calibrations and doubts are unknown."
            )

    def _remarks_on(self, name: str) -> Iterator[str]:
        record = self._lot.records[name]
        if len(tallies := record.stats.tallies) > 1:
            judged = (
                f"{each.standard}, version {each.version}"
                + f", {each.condition}" * (each.condition != tallies[0].condition)
                + f" ({each.count:,})"
                for each in tallies
            )
            sorts = ", or parts were sorted" * (len({each.standard for each in tallies}) > 1)
            yield f"The standard changed within the lot{sorts}: {'; '.join(judged)}."
        if (resumed := self.uses(name, "resumed")).entries:
            times = some((when(time_ms) for time_ms, _ in resumed.entries), resumed.left_out)
            yield f"The lot had ended, and was set again on {times}. All its runs are counted."
        if gap_ms := record.unusual_gap_ms():
            start, end = map(when, gap_ms)
            yield f"Nothing was measured from {start} to {end}, the longest gap in the lot."
        if record.late:
            yield f"{counted(record.late, 'measurement')} came from files read after the lot's end."
        for kind, text in _CHANGES.items():
            uses = self.uses(name, kind)
            if times_ms := [time_ms for _, (time_ms, _) in pairwise(uses.entries)]:
                yield f"{text} on {some(map(when, times_ms), uses.left_out)}."
        forced = self.uses(name, "forced")
        for _, white in forced.entries:
            yield f"Override: the white of {when(white['time_ms'])} was forced: {white['how']}"
        if forced.left_out:
            yield f"Override: {forced.left_out:,} more whites were forced."
        if waived := sorted({guard for own in self.values(name, "waived") for guard in own}):
            yield f"Override: checks switched off: {', '.join(waived).replace('_', ' ')}."
        yield from self._remarks_on_verifications(name)
        if (earlier := self._dossier.earlier.get(name)) and earlier.flags:
            yield (
                "Flagged by an earlier release of spectrod, whose verdicts took no account of it: "
                f"{tallied(earlier.flags)}."
            )

    def _remarks_on_verifications(self, name: str) -> Iterator[str]:
        span_ms = self._dossier.span_ms(name)
        for time_ms, own in self._dossier.verifications[name]:
            is_later = span_ms and time_ms > span_ms[1]
            if not own["ok"]:
                which = "The first verification after the lot" if is_later else "Verification"
                yield f"{which}: {_verification(time_ms, own)}."
            for key, text in (("overridden", "waived by force"), ("skipped", "skipped")):
                if own.get(key) and not is_later:
                    tiles = ", ".join(own[key])
                    yield f"Override: tiles {text} in the verification of {when(time_ms)}: {tiles}."


def _verification(time_ms: int, own: Json) -> str:
    return (
        f"{'passed' if own['ok'] else 'FAILED'} {when(time_ms)}, "
        f"largest ΔE00 {number(own['max'])}, limit {own['limit_de']:g}"
    )
