"""The roll map of an instrument's lot, stored with the measurements that it counts."""

from spectrod.evaluate.results import Results
from spectrod.evaluate.roll.record import Roll
from spectrod.store.lots import roll_scope
from spectrod.store.store import Store


class Rolls:
    def __init__(self, store: Store, instrument: str) -> None:
        self._store, self._instrument = store, instrument
        self._lot: str | None = None
        self._roll = Roll()

    async def add(self, lot: str, results: Results) -> None:
        if lot != self._lot:
            self._roll = Roll.from_parts(await self._store.state(roll_scope(self._instrument, lot)))
            self._lot = lot
        rows = zip(results.heads, results.qualities, results.labs(), strict=True)
        for head, quality, lab in rows:
            if quality and "position" in head:
                self._roll.add(quality, head["position"], lab)

    def changes(self) -> dict[tuple[str, str], object]:
        """Each is given once: after a commit that fails, start again with a new object."""
        scope = roll_scope(self._instrument, self._lot or "")
        return {(scope, key): part for key, part in self._roll.changes().items()}
