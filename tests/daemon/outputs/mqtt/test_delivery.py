"""What is committed arrives, in order, whatever happens on the way."""

import json
import signal
import socket
from contextlib import closing
from types import SimpleNamespace

import pytest

from spectrod.control.controller import Controller
from spectrod.control.line import Line
from spectrod.evaluate.settings import ColorSettings
from spectrod.outputs.mqtt.outbox import Outbox
from spectrod.store.changes import Change
from spectrod.store.store import Store
from support.audit import Asker, Audit, query
from support.brokers import HANGS_UP, Mosquitto
from support.chaos import ALLOWED, READ_ONLY_MEASUREMENTS, Chaos, replace
from support.link import Link
from support.plant import Plant
from support.stored import fill, measurement
from support.waiting import DEADLINE_S, free_port, wait_until

CLEAN = {"lost": 0, "out_of_order": 0, "uncommitted": 0, "altered": 0}


def seqs(mqtt, instrument):
    """In the order of first arrival."""
    return list(dict.fromkeys(m["seq"] for m in mqtt.heard[f"{instrument}/measurement"][:]))


@pytest.mark.parametrize(
    ("version", "faults"), [("5", Chaos.FAULTS), ("3.1.1", ("restart_broker", "swallow", "cut"))]
)
@pytest.mark.slow
def test_nothing_is_lost_through_each_fault(tmp_path, version, faults):
    with Chaos(tmp_path, seed=1, version=version) as line:
        for fault in faults:
            line.strike(fault)
        found = line.finish()
    assert found.pop("committed") > 0
    assert found == CLEAN


def test_under_311_a_refusal_cannot_be_seen_and_the_audit_finds_the_loss(tmp_path):
    (acl := tmp_path / "acl").write_text(READ_ONLY_MEASUREMENTS)
    fill(tmp_path / "data", [measurement("a") for _ in range(3)])
    with (
        Mosquitto(tmp_path, f"acl_file {acl}") as broker,
        Plant(tmp_path, broker.port) as plant,
        closing(Audit(broker.port, plant.node)) as audit,
    ):
        plant.start("", mqtt='version = "3.1.1"')
        plant.wait_for_metric("spectrod_outbox_pending", 0)
        assert audit.findings(tmp_path / "data")["lost"] == 3


@pytest.mark.parametrize("manner", ["", HANGS_UP], ids=["answered", "hung-up"])
def test_a_refused_instrument_waits_whole_while_the_others_go_on(tmp_path, manner):
    (acl := tmp_path / "acl").write_text(
        "pattern read #\ntopic write spectrod/+/status\ntopic write spectrod/+/good/#\n"
        "topic write spectrod/+/barred/event\n"
    )
    with (
        Mosquitto(tmp_path, f"acl_file {acl}", manner) as broker,
        Plant(tmp_path, broker.port) as plant,
    ):
        barred, good = plant.sensor(), plant.sensor()
        mqtt = plant.start(f"[instruments.barred]\n{barred.table}[instruments.good]\n{good.table}")
        barred.send(*[0.5] * 30)
        assert "ACL" in mqtt.event("barred", "publish_refused")["message"]
        good.send(*[0.5] * 500)
        wait_until(lambda: seqs(mqtt, "good") == list(range(1, 501)))
        plant.wait_for_metric("spectrod_outbox_pending", 30)
        wait_until(lambda: b"refuses the measurements of barred" in plant.get("/healthz")[1])

        replace(acl, ALLOWED)
        broker.reload()
        mqtt.measurements("barred", 30)
        assert seqs(mqtt, "barred") == list(range(1, 31))
        assert plant.get("/healthz")[0] == 200
        assert plant.metric("spectrod_outbox_set_aside") == 0
        assert "closed the connection\n" not in plant.log()  # the reason was always heard


@pytest.mark.parametrize(
    ("version", "limit"),
    [("5", "max_packet_size"), ("5", "message_size_limit"), ("3.1.1", "max_packet_size")],
    ids=["announced", "answered", "hung-up"],
)
def test_what_is_too_large_is_set_aside_and_can_be_resent(tmp_path, version, limit):
    fill(tmp_path / "data", [measurement("a", size) for size in (10, 1500, 5000, 10, 9000, 1500)])
    with Mosquitto(tmp_path, f"{limit} 2000") as broker, Plant(tmp_path, broker.port) as plant:
        mqtt = plant.start("", mqtt=f'version = "{version}"')
        wait_until(lambda: 6 in seqs(mqtt, "a"), plant.log)
        assert seqs(mqtt, "a") == [1, 2, 4, 6]
        assert mqtt.event("a", "set_aside")["of_seq"] == 3
        assert plant.metric("spectrod_outbox_set_aside") == 2
        assert json.loads(plant.get("/healthz")[1])["status"] == "degraded"
        if version == "3.1.1":
            return

        assert plant.stop() == 0
        broker.stop()
        broker.configure()
        broker.start()
        plant.start("[store]\nmax_age_days = 1e-9")  # which must spare them
        kept = "SELECT seq FROM measurement"
        wait_until(lambda: query(tmp_path / "data", kept) == [(3,), (5,)])
        assert mqtt.do("", "resend") == {"queued": 2}
        plant.wait_for_metric("spectrod_outbox_set_aside", 0)
        wait_until(lambda: seqs(mqtt, "a") == [1, 2, 4, 6, 3, 5])


def test_a_link_that_keeps_hanging_up_is_not_taken_for_a_size_limit(mosquitto_plant):
    plant = mosquitto_plant
    fill(plant.folder / "data", [measurement("a", 3000) for _ in range(3)])
    with Link(plant.broker_port) as link:
        link.hang_up_on(b"/measurement")
        mqtt = plant.start("", urls=[link.url])
        wait_until(lambda: link.hits >= 5)
        link.restore()
        mqtt.measurements("a", 3)
    assert seqs(mqtt, "a") == [1, 2, 3]
    assert plant.metric("spectrod_outbox_set_aside") == 0


def test_a_backlog_survives_a_kill_and_replies_overtake_it(mosquitto_plant):
    plant, data_dir = mosquitto_plant, mosquitto_plant.folder / "data"
    fill(data_dir, *([measurement(name, 500, 1000) for _ in range(5000)] for name in "ab"))
    with Link(plant.broker_port) as link, closing(Audit(plant.broker_port, plant.node)) as audit:
        link.slow(50_000)
        plant.configure("", urls=[f"mqtt://127.0.0.1:{free_port()}", link.url])
        plant.launch()
        wait_until(audit.highest.total)
        with closing(Asker(plant.broker_port, plant.node)) as asker:
            assert asker.status()["health"]["outbox_pending"] > 5000
        assert plant.metric("spectrod_outbox_oldest_age_seconds") > 1e9
        plant.stop(signal.SIGKILL)

        link.restore()
        plant.launch()
        wait_until(lambda: audit.highest.total() == 10_000)
        plant.wait_for_metric("spectrod_outbox_pending", 0)
        assert plant.metric("spectrod_outbox_oldest_age_seconds") == 0
        assert audit.findings(data_dir) == {"committed": 10_000, **CLEAN}


def test_a_broker_without_mqtt_5_is_spoken_to_in_311_with_a_warning(plant):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(DEADLINE_S)
        plant.configure("", urls=[f"mqtt://127.0.0.1:{server.getsockname()[1]}"])
        plant.launch()
        levels = []
        for _ in range(2):
            with server.accept()[0] as client:
                levels.append(client.recv(1000).partition(b"MQTT")[2][0])
                client.sendall(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
    assert levels == [5, 4]
    plant.wait_for_log("a refused message cannot be seen")


class HeldAnswers:
    """A session whose acknowledgements the test gives, in an order that Mosquitto never uses."""

    window = free = 100
    pace = SimpleNamespace(allowance=100, depth=100)
    largest_message = 1 << 20

    def __init__(self):
        self.sent = []

    def publish(self, topic, payload, on_ack):
        self.sent.append((json.loads(payload)["seq"], on_ack))

    def flush(self):
        pass


async def test_an_acknowledgement_out_of_turn_moves_the_cursor_only_in_turn(tmp_path):
    with closing(Store(tmp_path)) as store:
        line = Line(Controller("node", store, ColorSettings()), None)
        outbox, session = Outbox(line), HeldAnswers()
        store.on_committed = lambda change: outbox.on_measurements(change.measurements)
        outbox.attach(session, "spectrod/node")
        await store.commit(Change(measurements=[measurement("a") for _ in range(4)]))
        pending = []
        for seq in (1, 4, 3, 2):
            dict(session.sent)[seq](0)
            outbox.pump()
            pending.append(outbox.pending)
    assert pending == [3, 3, 3, 0]
    assert [seq for seq, _ in session.sent] == [1, 2, 3, 4]
