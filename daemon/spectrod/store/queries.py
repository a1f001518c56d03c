"""The history as the event loop sees it: each query runs in a thread, under a deadline."""

from collections.abc import AsyncGenerator, Callable, Collection, Sequence

from spectrod.core.fields import Json
from spectrod.evaluate.lot_summary import summary
from spectrod.evaluate.settings import ColorSettings
from spectrod_calibration import Profile

from . import history
from .changes import Lane
from .export import export
from .history import AuditFilter, Filter
from .lots import LotFilter, LotReader
from .store import Store
from .trend import TrendQuery, trend


class Queries:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.database = store.path

    def last_seq(self, instrument: str) -> int:
        """Of its measurements; 0 if it never had one."""
        return self._store.seqs.get(Lane("measurement", instrument), 0)

    async def measurements(
        self, filter: Filter, before_row: int | None, limit: int
    ) -> list[tuple[int, bytes]]:
        return await self._store.read(
            lambda db: history.page(db, filter, before_row=before_row, limit=limit)
        )

    async def by_ids(self, ids: Sequence[str]) -> list[Json]:
        return await self._store.read(
            lambda db: [history.measurement_by_id(db, id_).payload for id_ in ids]
        )

    async def stored(self, id_: str) -> history.Stored:
        return await self._store.read(lambda db: history.measurement_by_id(db, id_))

    async def latest(self, instrument: str, count: int) -> list[Json]:
        return await self._store.read(lambda db: history.latest(db, instrument, count))

    async def events(
        self, instrument: str | None, before_row: int | None, limit: int
    ) -> list[tuple[int, bytes]]:
        return await self._store.read(lambda db: history.events(db, instrument, before_row, limit))

    async def audit(
        self, filter: AuditFilter, before_row: int | None, limit: int
    ) -> list[tuple[int, bytes]]:
        return await self._store.read(lambda db: history.audit(db, filter, before_row, limit))

    async def profiles(
        self, instrument: str, used: Sequence[str | None], limit: int
    ) -> list[tuple[int, Profile]]:
        return await self._store.read(lambda db: history.profiles(db, instrument, used, limit))

    async def verifications(self, instrument: str, limit: int) -> list[Json]:
        return await self._store.read(lambda db: history.verifications(db, instrument, limit))

    async def lots(
        self,
        filter: LotFilter,
        before_row: int | None,
        limit: int,
        instruments: Collection[str],
        color: ColorSettings,
    ) -> list[tuple[int, Json]]:
        names = set(instruments)
        return await self._store.read(
            lambda db: LotReader(db, names, color).page(filter, before_row, limit)
        )

    async def lot(
        self,
        name: str,
        instrument: str | None,
        instruments: Collection[str],
        color: ColorSettings,
        *,
        maps: bool = False,
    ) -> Json:
        def read(reader: LotReader) -> Json:
            return summary(reader.with_rolls(reader.lot(name, instrument)), maps=maps)

        return await self.of_lots(read, instruments, color)

    async def of_lots(
        self, read: Callable[[LotReader], Json], instruments: Collection[str], color: ColorSettings
    ) -> Json:
        names = set(instruments)
        return await self._store.read(lambda db: read(LotReader(db, names, color)))

    async def has_lost_its_start(self, lot: str, instrument: str | None) -> bool:
        return await self._store.read(lambda db: LotReader(db).has_lost_its_start(lot, instrument))

    async def trend(self, instrument: str, query: TrendQuery) -> Json:
        return await self._store.read(lambda db: trend(db, instrument, query))

    def export(self, filter: Filter, format: str) -> AsyncGenerator[bytes, None]:
        return export(self._store.path, filter, format)
