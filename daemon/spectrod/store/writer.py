"""Every write to the database. It runs in the store's own thread."""

import functools
import math
import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

import orjson

from spectrod.core.clock import now_ms
from spectrod.core.codes import VERDICT_KEYS, Verdict
from spectrod.core.measurement import Measurement
from spectrod.core.records import Event

from .changes import Change, Kind, Lane

# A cursor that no output owns: it keeps `seq` counting after a lane's rows have been removed.
PURGED = "purged"
# sqlite3 binds int, float, str and bytearray several times faster than bytes, None or an enum.
_NULL = math.nan  # SQLite stores it as NULL
_VERDICT_TEXT = dict(zip(Verdict, VERDICT_KEYS, strict=True))


@functools.cache
def _insert_sql(target: str, columns: int, rows: int) -> str:
    return f"INSERT {target} VALUES " + ",".join(["(" + ",".join("?" * columns) + ")"] * rows)


def _own_columns(measurement: Measurement) -> tuple[object, ...]:
    recipe, raw, quality = measurement.recipe, bytearray(measurement.raw), measurement.quality
    lot = _NULL if measurement.head["lot"] is None else measurement.head["lot"]
    if quality is None:
        return recipe, raw, lot, *(_NULL,) * 5
    verdict, delta = _VERDICT_TEXT[quality["verdict"]], quality["delta"]
    return recipe, raw, lot, verdict, quality["delta_e"], delta["l"], delta["a"], delta["b"]


def last_seqs(db: sqlite3.Connection) -> dict[Lane, int]:
    seqs = {
        Lane(kind, instrument): seq
        for kind, instrument, seq in db.execute(
            "SELECT kind, instrument, max(seq) FROM cursor GROUP BY 1, 2"
        )
    }
    for kind in get_args(Kind):
        # One seek for each instrument, where GROUP BY would scan the whole index.
        query = f"SELECT instrument, seq FROM {kind} {{}} ORDER BY 1 DESC, 2 DESC LIMIT 1"
        row = db.execute(query.format("")).fetchone()
        while row:
            lane = Lane(kind, row[0])
            seqs[lane] = max(seqs.get(lane, 0), row[1])
            row = db.execute(query.format("WHERE instrument < ?"), row[:1]).fetchone()
    return seqs


class Writer:
    def __init__(self, db: sqlite3.Connection) -> None:
        self.db = db
        self._seqs = last_seqs(db)
        self._rows: dict[Kind, int] = {
            kind: db.execute(f"SELECT ifnull(max(row), 0) FROM {kind}").fetchone()[0]
            for kind in get_args(Kind)
        }
        removed = db.execute("SELECT kind, instrument, seq FROM cursor WHERE output = ?", [PURGED])
        # Other threads read it, so it is replaced and never changed.
        self.removed_up_to = {Lane(kind, instrument): seq for kind, instrument, seq in removed}
        # Ids stay unique even where a restored backup makes rows and `seq` repeat.
        self._run = secrets.token_hex(6)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            self.db.execute("BEGIN IMMEDIATE")
            yield
            self.db.execute("COMMIT")
        finally:
            if self.db.in_transaction:
                self.db.execute("ROLLBACK")

    def commit(self, changes: Sequence[Change]) -> None:
        seqs: dict[Lane, int] = {}
        rows = dict(self._rows)
        numbered: list[tuple[Measurement | Event, str, int, bytes]] = []

        def number(lane: Lane, messages: Sequence[Measurement | Event]) -> list[tuple[Any, ...]]:
            seq, row = seqs.get(lane) or self._seqs.get(lane, 0), rows[lane.kind]
            prefix, name, columns = f"{self._run}-{lane.kind[0]}", lane.instrument, []
            for message in messages:
                seq, row = seq + 1, row + 1
                id_ = f"{prefix}{row}"
                head = b'{"schema":1,"id":"%b","seq":%d,' % (id_.encode(), seq)
                payload = head + message.payload[1:]
                numbered.append((message, id_, seq, payload))
                columns.append((row, name, seq, message.time_ms, bytearray(payload)))
            seqs[lane], rows[lane.kind] = seq, row
            return columns

        measurements: list[Any] = []
        events: list[Any] = []
        for change in changes:
            if batch := change.measurements:
                lane = Lane("measurement", batch[0].instrument)
                for measurement, numbers in zip(batch, number(lane, batch), strict=True):
                    measurements += numbers + _own_columns(measurement)
            for event in change.events:
                events += number(Lane.of_event(event), [event])[0]

        with self.transaction():
            columns = "row, instrument, seq, time_ms, payload"
            self._insert(f"INTO event ({columns})", 5, events)
            columns += ", recipe, raw, lot, verdict, delta_e, delta_l, delta_a, delta_b"
            self._insert(f"INTO measurement ({columns})", 13, measurements)
            self._write_rest(changes)

        self._seqs.update(seqs)
        self._rows = rows
        for message, id_, seq, payload in numbered:
            message.id, message.seq, message.payload = id_, seq, payload

    def _write_rest(self, changes: Sequence[Change]) -> None:
        state: list[Any] = []
        for change in changes:
            for record in change.records:
                self.db.execute(
                    "INSERT OR IGNORE INTO record (id, kind, owner, body, time_ms) "
                    "VALUES (?, ?, ?, ?, ?)",
                    (*record, now_ms()),
                )
            for (output, lane), seq in change.cursors.items():
                self.advance(output, lane, seq)
            for (lane, seq), reason in change.set_aside.items():
                self.db.execute(
                    "DELETE FROM set_aside WHERE kind = ? AND instrument = ? AND seq = ?",
                    (*lane, seq),
                )
                if reason:
                    self.db.execute(
                        "INSERT INTO set_aside VALUES (?, ?, ?, ?)", (*lane, seq, reason)
                    )
        for key, value in {k: v for change in changes for k, v in change.state.items()}.items():
            if value is None:
                self.db.execute("DELETE FROM state WHERE scope = ? AND key = ?", key)
            else:
                state += (*key, orjson.dumps(value).decode())
        self._insert("OR REPLACE INTO state", 3, state)

    def advance(self, output: str, lane: Lane, seq: int) -> None:
        self.db.execute(
            "INSERT INTO cursor VALUES (?, ?, ?, ?) "
            "ON CONFLICT (output, kind, instrument) DO UPDATE SET seq = max(seq, excluded.seq)",
            (output, *lane, seq),
        )

    def _insert(self, target: str, columns: int, values: list[Any]) -> None:
        # Many rows in one statement: after each statement this thread must win the GIL back
        # from a busy event loop. Powers of two keep the statement cache small.
        start = 0
        while left := (len(values) - start) // columns:
            rows = min(1 << (left.bit_length() - 1), 512)
            end = start + rows * columns
            self.db.execute(_insert_sql(target, columns, rows), values[start:end])
            start = end
