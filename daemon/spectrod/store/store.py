"""The store as the event loop sees it: group commits in one thread, reads in others."""

import asyncio
import fcntl
import shutil
import sqlite3
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, get_args

import orjson

from . import origin, retention
from .changes import Change, Kind, Lane, StoreError
from .disk_space import DiskSpace
from .readers import Readers
from .schema import DATABASE, corrupt, explain, open_for_writing
from .writer import Writer, last_seqs

T = TypeVar("T")
_Entry = tuple[Change, asyncio.Future[None] | None]

_MOST_CHANGES = 10_000
_UNSTORABLE = "unstorable"


class Store:
    """Opening and closing block; everything between belongs to the event loop."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / DATABASE
        self.on_committed: Callable[[Change], None] = lambda change: None
        """Called in commit order, whether or not the committer still waits."""
        self.failure: StoreError | None = None
        """Why the last write failed, until measurements can be written again."""
        self._queue: deque[list[_Entry]] = deque()
        self._unfinished = 0
        self._deferred: dict[tuple[str, str], Any] = {}
        self._soon: asyncio.TimerHandle | None = None
        self._busy_since: float | None = None
        self._backlog_turn = asyncio.Semaphore(8)
        with ExitStack() as stack:
            try:
                self._open(folder, stack)
            except (sqlite3.Error, OSError) as error:
                raise explain(self.path, error) from None
            self._resources = stack.pop_all()

    def _open(self, folder: Path, stack: ExitStack) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        lock = stack.enter_context((folder / "spectrod.lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(
                "store_locked",
                f"the data folder {folder} is in use by another spectrod; "
                "stop that one, or change `data_dir`",
            ) from None
        self.was_backup = origin.is_backup(self.path)
        db = open_for_writing(self.path)
        stack.callback(db.close)
        self._writer = Writer(db)
        self._disk = DiskSpace(self._writer, self.path)
        self._thread = stack.enter_context(ThreadPoolExecutor(1, "store-write"))
        # Delivery has a reader of its own, so that a slow history query cannot hold it up.
        self._queries, self._backlog = Readers(self.path, 2), Readers(self.path, 1)
        stack.callback(self._queries.close)
        stack.callback(self._backlog.close)
        self.seqs = last_seqs(db)
        """The last committed `seq` of each lane."""
        self.cursors: dict[tuple[str, Lane], int] = {
            (output, Lane(kind, instrument)): seq
            for output, kind, instrument, seq in db.execute("SELECT * FROM cursor")
        }

    def close(self) -> None:
        self._deferred = {}
        self._resources.close()

    def when_full(self, *, drop_oldest: bool) -> None:
        self._disk.drops_oldest = drop_oldest

    @property
    def dropped(self) -> Counter[str]:
        """Undelivered measurements removed to make room, by instrument."""
        return self._disk.dropped

    @property
    def dropped_up_to(self) -> dict[Lane, int]:
        return self._disk.dropped_up_to

    @property
    def removed_up_to(self) -> dict[Lane, int]:
        """By retention or from a full disk, in any run."""
        return self._writer.removed_up_to

    @property
    def stalled_s(self) -> float:
        """For how long the write in progress has run."""
        return 0.0 if self._busy_since is None else time.monotonic() - self._busy_since

    def size_and_free_bytes(self) -> tuple[int, int] | None:
        """Of the database file, and of the disk that holds it."""
        try:
            return self.path.stat().st_size, shutil.disk_usage(self.path).free
        except OSError:
            return None

    def commit(self, change: Change) -> asyncio.Future[None]:
        """Queue a change. The future is done once it is on the disk, or raises `StoreError`."""
        done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        if self._unfinished >= _MOST_CHANGES:
            done.set_exception(StoreError("store_failed", f"writing {self.path} has stalled"))
            return done
        entries: list[_Entry] = [(Change(state=self._deferred), None)] if self._deferred else []
        entries.append((change, done))
        self._deferred = {}
        self._unfinished += len(entries)
        self._busy_since = self._busy_since or time.monotonic()
        self._queue.append(entries)
        # At once, and not at the loop's next turn: the thread writes while the loop computes.
        self._thread.submit(self._write_queue, done.get_loop())
        return done

    def with_next_commit(self, key: tuple[str, str], value: object) -> None:
        """Set a JSON value in the next transaction, with no sync of its own. None removes it."""
        self._deferred[key] = value

    def commit_after(self, wait_s: float) -> None:
        """Make that next commit, unless another comes first. The last call sets the time."""
        if self._soon:
            self._soon.cancel()
        self._soon = asyncio.get_running_loop().call_later(wait_s, self._commit_deferred)

    def _commit_deferred(self) -> None:
        if self._deferred:
            self.commit(Change()).cancel()  # nobody waits for it; it is written all the same

    async def flushed_so_far(self) -> None:
        """Wait for the changes that are queued now, whatever becomes of them."""
        if self._unfinished or self._deferred:
            with suppress(StoreError):
                await self.commit(Change())

    def _write_queue(self, loop: asyncio.AbstractEventLoop) -> None:
        """In the thread: all that has been queued goes into one transaction."""
        if group := [entry for _ in range(len(self._queue)) for entry in self._queue.popleft()]:
            errors = self._write([change for change, _ in group])
            loop.call_soon_threadsafe(self._written, group, errors)

    def _written(self, group: Sequence[_Entry], errors: Sequence[StoreError | None]) -> None:
        self._unfinished -= len(group)
        self._busy_since = time.monotonic() if self._unfinished else None
        for (change, done), error in zip(group, errors, strict=True):
            if error is None:
                self._committed(change)
            elif error.code != _UNSTORABLE:
                self.failure = error
            if done is None or done.done():
                continue
            if error:
                done.set_exception(StoreError(error.code, str(error)))
            else:
                done.set_result(None)

    def _committed(self, change: Change) -> None:
        if change.measurements:
            last = change.measurements[-1]
            self.seqs[Lane("measurement", last.instrument)] = last.seq
            self.failure = None
        for event in change.events:
            self.seqs[Lane.of_event(event)] = event.seq
        self.cursors.update(change.cursors)
        self.on_committed(change)

    async def _in_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except (sqlite3.Error, OSError) as error:
            raise explain(self.path, error) from None

    def _write(self, changes: Sequence[Change]) -> list[StoreError | None]:
        """Why each change was not committed, if it was not."""
        try:
            if rows := sum(len(change.measurements) for change in changes):
                self._disk.admit(rows)
            try:
                self._writer.commit(changes)
            except sqlite3.OperationalError:
                self._disk.fold_log()
                self._writer.commit(changes)
            return [None] * len(changes)
        except StoreError as refusal:  # of measurements alone
            rest = iter(self._write([change for change in changes if not change.measurements]))
            return [refusal if change.measurements else next(rest) for change in changes]
        except Exception as error:
            if isinstance(error, OSError) or hasattr(error, "sqlite_errorname"):
                return [explain(self.path, error)] * len(changes)
            # A value that SQLite or JSON cannot hold must not take the others with it.
            if len(changes) > 1:
                return [self._write([change])[0] for change in changes]
            return [StoreError(_UNSTORABLE, f"cannot store a value: {error}")]

    async def probe(self) -> None:
        """After a failure, find out whether there is room again without waiting for a reading."""
        if (
            self.failure and self.failure.code == "store_corrupt"
        ):  # a write elsewhere proves nothing
            return
        key = ("store", "probe")
        with suppress(StoreError):
            await self._in_thread(self._disk.admit, 0)
            await self.commit(Change(state={key: "x" * (256 << 10)}))
            await self.commit(Change(state={key: None}))
            self.failure = None

    async def trim(
        self,
        output: str | None,
        before_ms: int,
        max_bytes: int,
        credible: retention.Period = retention.ANY_TIME,
    ) -> None:
        """Remove what `output` has delivered, where it is too old or the store too large."""
        while True:
            delivered = {
                lane: seq if output is None else self.cursors.get((output, lane), 0)
                for lane, seq in self.seqs.items()
            }
            remove, limits = retention.remove_delivered, (before_ms, max_bytes, credible)
            if not await self._in_thread(remove, self._writer, delivered, *limits):
                return

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Run a query in a thread, on a read-only connection, under a deadline."""
        return await self._queries.run(query)

    async def state(self, scope: str) -> dict[str, Any]:
        sql = "SELECT key, value FROM state WHERE scope = ?"
        rows = await self._backlog_rows(sql, scope)
        return {key: self._parse(value) for key, value in rows}

    async def value(self, scope: str, key: str) -> Any:
        sql = "SELECT value FROM state WHERE scope = ? AND key = ?"
        rows = await self._backlog_rows(sql, scope, key)
        return self._parse(rows[0][0]) if rows else None

    def _parse(self, value: str) -> Any:
        try:
            return orjson.loads(value)
        except orjson.JSONDecodeError:
            raise corrupt(self.path, "a stored value is not JSON") from None

    async def record(self, id_: str, kind: str) -> str | None:
        sql = "SELECT body FROM record WHERE id = ? AND kind = ?"
        rows = await self._backlog_rows(sql, id_, kind)
        return rows[0][0] if rows else None

    async def messages(
        self, lane: Lane, after_seq: int, limit: int
    ) -> list[tuple[int, int, bytes]]:
        """`seq`, time in ms and payload of a lane's next messages."""
        sql = (
            f"SELECT seq, time_ms, payload FROM {lane.kind} "
            "WHERE instrument = ? AND seq > ? ORDER BY seq LIMIT ?"
        )
        return await self._backlog_rows(sql, lane.instrument, after_seq, limit)

    async def set_aside_count(self) -> int:
        count: int = (await self._backlog_rows("SELECT count(*) FROM set_aside"))[0][0]
        return count

    async def set_aside(
        self, after: tuple[Lane, int] | None, limit: int
    ) -> list[tuple[Lane, int, bytes]]:
        """Lane, `seq` and payload of the next messages that could not be sent."""
        payload = " ".join(
            f"WHEN '{kind}' THEN (SELECT payload FROM {kind} "
            "WHERE instrument = a.instrument AND seq = a.seq)"
            for kind in get_args(Kind)
        )
        sql = (
            f"SELECT kind, instrument, seq, CASE kind {payload} END AS payload FROM set_aside AS a "
            "WHERE (kind, instrument, seq) > (?, ?, ?) AND payload IS NOT NULL "
            "ORDER BY 1, 2, 3 LIMIT ?"
        )
        start = (*after[0], after[1]) if after else ("", "", 0)
        rows = await self._backlog_rows(sql, *start, limit)
        return [(Lane(kind, name), seq, payload) for kind, name, seq, payload in rows]

    async def _backlog_rows(self, sql: str, *parameters: object) -> list[Any]:
        async with self._backlog_turn:
            return await self._backlog.run(lambda db: db.execute(sql, parameters).fetchall())
