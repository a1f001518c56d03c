"""Delivering committed messages: at least once, and in order within each lane.

The store is the queue. A lane's cursor moves only over messages that the broker has accepted
or that were set aside, so after any failure delivery starts again just past it.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial

from spectrod.control.line import Line
from spectrod.core.clock import now_ms
from spectrod.core.errors import Refusal
from spectrod.core.health import OutputHealth
from spectrod.core.measurement import Measurement
from spectrod.core.observer import Observer
from spectrod.core.records import Event
from spectrod.outputs.broker.errors import PUSH_BACK
from spectrod.outputs.broker.session import BrokerError, Session
from spectrod.store.changes import Lane, StoreError
from spectrod.store.cursors import MQTT, Row

from .queue import Queue, topic_of
from .resender import resend_set_aside
from .size_limit import SizeLimit

_BUFFERED = 4000
_PAGE = 400
_TICK_S = 0.5
_RETRY_S, _LONGEST_RETRY_S = 1.0, 8.0
_STALLED_S = 30.0
_NOT_AUTHORIZED, _TOO_LARGE, _BAD_PAYLOAD = 0x87, 0x95, 0x99


class Outbox(Observer):
    def __init__(self, line: Line) -> None:
        self._line, self._cursor = line, line.cursor(MQTT)
        self._queues: dict[Lane, Queue] = {}
        self._busy: dict[Queue, None] = {}
        """The queues with something undelivered, in the order of their next turns."""
        self._buffered = 0
        self._session: Session | None = None
        self._prefix, self._attached_at = "", 0.0
        self._retry_at = 0.0
        self._too_large = 0
        """The size that the broker last refused on this connection."""
        self._wake = asyncio.Event()
        self._aside = self._cursor.set_aside
        self._resending: asyncio.Task[None] | None = None
        self._unreadable: dict[Lane, str] = {}
        self.size_limit = SizeLimit()
        self.refusals: Counter[str] = Counter()
        for lane in self._cursor.last_seqs:
            self._queue(lane)

    def _queue(self, lane: Lane, before: int | None = None) -> Queue:
        if lane not in self._queues:
            delivered = self._cursor.position(lane)
            last = self._cursor.last_seqs[lane] if before is None else before
            queue = self._queues[lane] = Queue(lane, delivered, last, delivered)
            if last > delivered:
                self._busy[queue] = None
        return self._queues[lane]

    @property
    def _behind(self) -> list[Queue]:
        return [queue for queue in self._busy if queue.lane.kind == "measurement"]

    @property
    def pending(self) -> int:
        """Measurements that the broker has yet to accept."""
        return sum(queue.last - queue.delivered for queue in self._behind)

    @property
    def idle(self) -> bool:
        return not self._busy

    def health(self) -> OutputHealth:
        return OutputHealth(
            connected=self._session is not None,
            pending=self.pending,
            oldest_age_s=self._oldest_age_s(),
            set_aside=self._aside.count,
            refusals=self.refusals,
            problems=self._problems(),
        )

    def _oldest_age_s(self) -> float:
        heads = ((queue.in_flight or queue.rows) for queue in self._behind)
        return max((max(now_ms() - rows[0][1], 0) / 1000 for rows in heads if rows), default=0.0)

    def _problems(self) -> list[str]:
        problems = list(dict.fromkeys(self._unreadable.values()))
        for queue in self._behind if self._session else ():
            name = queue.lane.instrument
            if queue.refused:
                problems.append(f"the broker refuses the measurements of {name}")
            elif queue.stalled_s > _STALLED_S:
                problems.append(f"nothing of {name} was delivered for {queue.stalled_s:.0f} s")
        return problems

    def on_measurements(self, batch: Sequence[Measurement]) -> None:
        self._offer(Lane("measurement", batch[0].instrument), batch)
        if self._session:
            self._session.flush()

    def on_event(self, event: Event) -> None:
        if event.seq:
            self._offer(Lane.of_event(event), [event])

    def _offer(self, lane: Lane, batch: Sequence[Measurement | Event]) -> None:
        queue = self._queue(lane, batch[0].seq - 1)
        self._busy[queue] = None
        # While it keeps up, nothing is read back from the disk. A lane with nothing waiting
        # is not made to suffer for another's backlog.
        if queue.loaded == queue.last and (self._buffered < _BUFFERED or not queue.rows):
            queue.rows.extend((message.seq, message.time_ms, message.payload) for message in batch)
            queue.loaded = batch[-1].seq
            self._buffered += len(batch)
        elif not queue.rows:
            self._wake.set()
        queue.last = batch[-1].seq
        self.pump()

    def attach(self, session: Session, prefix: str) -> None:
        self._session, self._prefix, self._attached_at = session, prefix, time.monotonic()
        self._too_large = 0
        for queue in self._queues.values():
            queue.topic = ""  # a reload may have changed the prefix
        self.pump()

    def detach(self, error: BrokerError | None) -> None:
        session, self._session = self._session, None
        self._stop_resending()
        hung_up = error is not None and not error.silent and error.reason not in PUSH_BACK
        sizes = (len(q.topic.encode()) + len(row[2]) for q in self._busy for row in q.in_flight)
        if session and session.refused:
            self._after_a_refusal()
        elif hung_up and self.size_limit.on_trial:
            self.size_limit.failed_trial()
        elif hung_up and (largest := max(sizes, default=0)):
            self.size_limit.hung_up(largest, time.monotonic() - self._attached_at)
        else:  # the next broker may have other rules
            self.size_limit.close_case()
            self.size_limit.forget()
            self._retry_at = 0.0
        for queue in self._queues.values():
            queue.rewind()

    def _after_a_refusal(self) -> None:
        """With this broker each retry costs the connection, so make them fewer."""
        if self._too_large:
            self.size_limit.found(self._too_large, _RETRY_S)
        if refused := [queue for queue in self._busy if queue.refused]:
            for queue in refused:
                queue.paused = True
            stalled_s = min(queue.stalled_s for queue in refused)
            self._retry_at = time.monotonic() + min(max(stalled_s, _RETRY_S), _LONGEST_RETRY_S)

    def pump(self) -> None:
        """Publish what there is room for, taking the lanes in turn."""
        if (session := self._session) is None:
            return
        # A little of the window stays free, so that replies and states never wait behind a backlog.
        spare = min(2, session.window - 1)
        for queue in list(self._busy):
            if (room := min(session.free - spare, session.pace.allowance)) <= 0:
                return
            if queue.paused:
                continue
            self._send(session, queue, room)
            if queue in self._busy:
                self._busy[queue] = self._busy.pop(queue)

    def _send(self, session: Session, queue: Queue, room: int) -> None:
        kind, instrument = queue.lane
        topic = queue.topic = queue.topic or topic_of(self._prefix, instrument, kind)
        longest = min(session.largest_message, self.size_limit.fatal - 1) - len(topic.encode())
        room = min(room, (session.pace.depth if queue.proven else 1) - len(queue.in_flight))
        while room > 0 and queue.rows:
            if len(queue.rows[0][2]) > longest:
                if queue.in_flight:
                    break
                self._put_aside(queue, queue.rows.popleft(), "it is too large for the broker")
                continue
            row, room = queue.rows.popleft(), room - 1
            queue.in_flight.append(row)
            session.publish(topic, row[2], on_ack=partial(self._acked, queue, queue.epoch, row))
        if len(queue.rows) < _PAGE // 2 and queue.loaded < queue.last:
            self._wake.set()

    def _acked(self, queue: Queue, epoch: int, row: Row, code: int) -> None:
        if epoch != queue.epoch:
            return
        if queue.in_flight[0] is not row:
            queue.early[row[0]] = code
            return
        reason: int | None = code
        while reason is not None:
            if reason < 0x80:
                queue.proven = True
                if queue.refused:  # the others may be let through too
                    self._retry_at = 0.0
                self._passed(queue, queue.in_flight.popleft()[0])
            elif reason in (_TOO_LARGE, _BAD_PAYLOAD):  # no later attempt can cure these
                if reason == _TOO_LARGE:
                    self._too_large = len(queue.topic.encode()) + len(queue.in_flight[0][2])
                why = f"the broker refuses its size or content (reason {reason:#x})"
                self._put_aside(queue, queue.in_flight.popleft(), why)
            elif reason in PUSH_BACK:  # the session has slowed down
                queue.rewind()
                self.refusals["rate_limit"] += 1
            else:
                self._refused(queue, reason)
            reason = queue.early.pop(queue.in_flight[0][0], None) if queue.early else None

    def _passed(self, queue: Queue, seq: int) -> None:
        queue.delivered, queue.stalled_s, queue.refused = seq, 0.0, False
        self._cursor.advance(queue.lane, seq)
        self._buffered -= 1
        if seq >= queue.last:
            del self._busy[queue]

    def _put_aside(self, queue: Queue, row: Row, why: str) -> None:
        self._passed(queue, row[0])
        lane, seq = queue.lane, row[0]
        self._aside.add(lane, seq, why)
        # Only for measurements: the event about an event could be set aside too, without end.
        if lane.kind == "measurement":
            message = f"measurement {seq} is set aside: {why}; `resend` tries it again"
            self._line.report_fault(lane.instrument, "set_aside", message, of_seq=seq)

    def _refused(self, queue: Queue, reason: int) -> None:
        queue.rewind()
        self._pause(queue)
        name = "not_authorized" if reason == _NOT_AUTHORIZED else "other"
        self.refusals[name] += 1
        if not queue.refused:
            queue.refused, kind = True, queue.lane.kind
            why = "not authorized; check its ACL" if name != "other" else f"reason {reason:#x}"
            message = f"the broker refuses {queue.topic} ({why}); {kind}s are kept meanwhile"
            self._line.report_fault(queue.lane.instrument or None, "publish_refused", message)

    def _pause(self, queue: Queue) -> None:
        queue.paused, self._retry_at = True, max(self._retry_at, time.monotonic() + _RETRY_S)
        if queue in self._busy:  # at the retry, the others go first
            self._busy[queue] = self._busy.pop(queue)

    async def resend(self) -> int:
        """Start another try of every message that was set aside."""
        await self._cursor.save()
        self.size_limit.forget()
        if self._session:
            self._stop_resending()
            work = resend_set_aside(self._line, self._aside, self._session, self._prefix)
            self._resending = asyncio.create_task(work, name="resend")
        elif self._aside.count:
            raise Refusal("offline", "the broker is not connected")
        return self._aside.count

    def _stop_resending(self) -> None:
        if self._resending:
            self._resending.cancel()

    async def _forget_dropped(self) -> None:
        """What was counted as dropped to make room is no longer pending."""
        for lane, seq in self._cursor.dropped_up_to.items():
            queue = self._queues[lane]
            if queue.delivered < seq and not queue.in_flight:
                while queue.rows and queue.rows[0][0] <= seq:
                    queue.rows.popleft()
                    self._buffered -= 1
                self._skip(queue, min(seq, queue.last))
        self._wake.set()
        await self._aside.recount()

    def _skip(self, queue: Queue, seq: int) -> None:
        queue.delivered, queue.loaded = seq, max(queue.loaded, seq)
        self._cursor.advance(queue.lane, seq)
        if seq >= queue.last:
            self._busy.pop(queue, None)

    async def read_backlog(self) -> None:
        """For ever: keep each lane that is behind supplied from the store."""
        await self._aside.recount()
        while True:
            self._wake.clear()
            page = max(min(_PAGE, _BUFFERED // max(len(self._busy), 1)), 10)
            for queue in list(self._busy):
                wanted = queue.loaded < queue.last and len(queue.rows) <= page // 2
                if wanted and not queue.paused:
                    await self._load(queue, page)
            await self._wake.wait()

    async def _load(self, queue: Queue, page: int) -> None:
        after, last, lane = queue.loaded, queue.last, queue.lane
        try:
            rows = await self._cursor.read(lane, after, page)
        except StoreError as error:
            self._pause(queue)
            if lane not in self._unreadable:
                self._unreadable[lane] = message = f"cannot read the backlog: {error}"
                self._line.report_fault(lane.instrument or None, error.code, message)
            return
        self._unreadable.pop(lane, None)
        # A row may be on the disk before it has been announced: it will be offered.
        if rows := [row for row in rows if queue.loaded < row[0] <= last]:
            queue.rows.extend(rows)
            queue.loaded = rows[-1][0]
            self._buffered += len(rows)
        elif queue.loaded != after:  # this page was dropped during the read, but not the next
            self._wake.set()
        elif not (queue.rows or queue.in_flight):  # removed, as the config allows
            self._skip(queue, max(last, queue.delivered))
        self.pump()

    async def retry_paused_lanes(self) -> None:
        """For ever."""
        dropped = None  # some may have been dropped before this began
        while True:
            await asyncio.sleep(_TICK_S)
            retry = time.monotonic() > self._retry_at
            for queue in self._busy:
                queue.stalled_s += _TICK_S if self._session else 0
                if retry and queue.paused:
                    queue.paused = False
                    self._wake.set()
            self.size_limit.age()
            self.pump()
            if dropped is not self._cursor.dropped_up_to:
                dropped = self._cursor.dropped_up_to
                await self._forget_dropped()
