"""Commands, reloads, reconnects and shutdown that cross one another."""

import asyncio
import signal
import socket
from contextlib import AsyncExitStack, asynccontextmanager, closing

import pytest

from spectrod.app.config import load_config
from spectrod.control.controller import Controller
from spectrod.control.instrument import Instrument
from spectrod.control.supervisor import Supervisor
from spectrod.evaluate.lot_record import LotRecord
from spectrod.store.schema import DATABASE, open_read_only
from spectrod.store.store import Store
from support.plant import Sensor
from support.waiting import wait_until

GRAY = "[standards.gray]\nlab = [76.07, 0, 0]\ntolerance = { fail = 1 }\n"  # a flat 0.5
OTHER = "[standards.other]\nlab = [50, 0, 0]\ntolerance = { fail = 1 }\n"


def tables(sensor, keys=""):
    return f'{GRAY}{OTHER}[instruments.inline]\n{sensor.table}standard = "gray"\n{keys}'


def test_a_pass_does_not_come_back_without_a_new_measurement(plant):
    sensor = plant.sensor()
    mqtt = plant.start(tables(sensor))
    sensor.send(0.5, 0.5)
    plant.wait_for_metric("spectrod_measurements_total", 2)
    assert plant.metric("spectrod_verdict", verdict="pass") == 1
    mqtt.do("inline", "product", standard="other")
    mqtt.do("inline", "product", standard="gray")
    assert plant.metric("spectrod_verdict") is None

    sensor.send(0.5)
    plant.wait_for_metric("spectrod_verdict", 1, verdict="pass")
    sensor.peer.close()
    sensor.accept()
    wait_until(lambda: plant.metric("spectrod_faults_total"))
    plant.wait_for_metric("spectrod_instrument_state", 1, state="ready")
    assert plant.metric("spectrod_verdict") is None


def test_a_status_never_pairs_a_product_with_the_target_of_another(plant):
    mqtt = plant.start(tables(plant.sensor()))
    mqtt.status("inline", "ready")
    mqtt.do("inline", "product", standard="other")
    mqtt.status("inline", matches=lambda status: status["target"]["name"] == "other")
    pairs = {(*s["standards"], s["target"]["name"]) for s in mqtt.heard["inline/status"]}
    assert pairs == {("gray", "gray"), ("other", "other")}


def test_a_new_version_reaches_an_instrument_that_changes_to_it_meanwhile(plant):
    # Checking the version against the instruments that use it gives the product time to change.
    users = "".join(
        f'[instruments.user{n}]\n{plant.sensor().table}standard = "other"\n' for n in range(12)
    )
    sensor = plant.sensor()
    mqtt = plant.start(tables(sensor, users))
    plant.wait_for_metric("spectrod_instrument_state", 13, state="ready")
    mqtt.publish("", {"id": 1, "command": "standard", "name": "other", "lab": [20, 0, 0]})
    mqtt.do("inline", "product", standard="other")
    assert mqtt.wait("reply")["result"]["version"] == 2
    sensor.send(0.1842, 0.1842)  # version 1
    quality = mqtt.measurements("inline", 2)[0]["quality"]
    assert (quality["version"], quality["verdict"]) == (2, "fail")


def test_a_window_does_not_outlast_the_standard_that_judged_it(plant):
    sensor = plant.sensor()
    mqtt = plant.start(tables(sensor, "window_s = 3000"))
    sensor.send(0.5, 0.5)
    plant.wait_for_metric("spectrod_readings_judged_total", 2)
    mqtt.do("inline", "standard", name="gray", lab=[20, 0, 0])
    # Were it to come later, a host that holds the last verdict would take it for a current one.
    assert plant.metric("spectrod_measurements_total") == 1


def test_a_stop_in_the_middle_of_a_reload_keeps_the_open_window(plant):
    sensor = plant.sensor()
    mqtt = plant.start(tables(sensor, "window_s = 3000"))
    sensor.send(0.5, 0.5)
    plant.wait_for_metric("spectrod_readings_judged_total", 2)
    mqtt.publish("inline", {"command": "measure"})  # it keeps the turn, so the reload has to wait
    mqtt.do("inline", "status")
    plant.configure(tables(sensor, "window_s = 2000"))
    plant.process.send_signal(signal.SIGHUP)
    wait_until(lambda: plant.metric("spectrod_readings_judged_total") != 2)
    assert plant.stop() == 0
    assert mqtt.measurements("inline", 1)[0]["window"]["count"] == 2


def test_a_burst_that_has_arrived_is_recorded_before_a_stop(plant):
    sensor = plant.sensor()
    mqtt = plant.start(tables(sensor))
    sensor.send(0.5, 0.5)
    mqtt.measurements("inline", 2)
    sensor.send(*[b",".join([b".5"] * 31)] * 1000)
    plant.stop()
    with closing(open_read_only(plant.folder / "data" / DATABASE)) as db:
        assert db.execute("SELECT count(*) FROM measurement").fetchone() == (1002,)


def test_a_reload_that_cannot_listen_changes_nothing_else(plant):
    sensor = plant.sensor()
    mqtt = plant.start(tables(sensor))
    mqtt.do("inline", "product", standard="other")
    mqtt.do("", "standard", name="other", lab=[20, 0, 0])
    with socket.create_server(("127.0.0.1", 0)) as taken:
        plant.http_port = taken.getsockname()[1]
        plant.configure(tables(sensor).replace("[50,", "[51,").replace('standard = "gray"', ""))
        plant.process.send_signal(signal.SIGHUP)
        mqtt.event("", "reload_failed")
    assert mqtt.do("inline", "status")["standards"] == ["other"]
    assert mqtt.do("", "standards", name="other")["lab"] == [20, 0, 0]


async def test_an_instrument_that_was_replaced_no_longer_speaks_for_its_name(tmp_path):
    path = tmp_path / "spectrod.toml"
    path.write_text('node = "n"\n[instruments.lab]\ndriver = "folder"\npath = "."')
    config = load_config(path)
    with closing(Store(config.data_dir)) as store:
        context = Controller("n", store, config.color).context
        old, new = (Supervisor(Instrument("lab", config.instruments["lab"], context)) for _ in "ab")
        await old.start()
        await old.stop()
        await new.instrument.refresh()
        successors = context.hub.statuses["lab"]
        await old.instrument.refresh()  # as a command that outlives a reload does
        await store.flushed_so_far()
    assert successors.error is None
    assert context.hub.statuses["lab"] is successors


@asynccontextmanager
async def a_batch_in_hand(folder, levels, keys=""):
    """Gives the controller, and what lets the batch be judged: it waits as behind a flood."""
    async with AsyncExitStack() as stack, AsyncExitStack() as flood:
        sensor = stack.enter_context(closing(Sensor()))
        (path := folder / "spectrod.toml").write_text(f'node = "n"\n{tables(sensor, keys)}')
        config = load_config(path)
        controller = Controller("n", stack.enter_context(closing(Store(folder))), config.color)
        await controller.configure(config.color, config.standards, config.instruments)
        stack.push_async_callback(controller.stop)
        recorder = controller.instruments["inline"].recorder
        await recorder.lots.commit_product(lot="7")
        await flood.enter_async_context(controller.context.batches.computing(1000))
        await asyncio.to_thread(sensor.send, *levels)
        await asyncio.to_thread(wait_until, recorder.last_seq_so_far)
        yield controller, flood.aclose


async def test_readings_that_a_stop_cuts_off_are_counted_against_the_lot(tmp_path):
    async with a_batch_in_hand(tmp_path, [0.5] * 100) as (controller, _):
        await controller.stop()
        head = await controller.context.store.value("lot/inline", "7")
    assert LotRecord.from_stored(head, None).lost == {"interrupted": 100}


@pytest.mark.parametrize(("keys", "last_seq"), [("", 30), ("window_s = 0.05", 1)])
@pytest.mark.parametrize("by_a_change", [True, False])
async def test_a_withdrawal_covers_the_readings_that_wait(tmp_path, keys, last_seq, by_a_change):
    levels, keys = [0.01] * 10 + [0.5] * 30, f"gate = {{ min_l = 20 }}\n{keys}"
    async with a_batch_in_hand(tmp_path, levels, keys) as (controller, go_on):
        context, instrument = controller.context, controller.instruments["inline"]
        if by_a_change:
            context.color = context.color.model_copy(update={"scales": ("xyy",)})
            instrument.refresh_at_next_turn()
        else:
            instrument.withdraw_verdict()
        assert context.hub.statuses["inline"].withdrawn_seq >= last_seq
        await go_on()
        await asyncio.to_thread(wait_until, lambda: context.hub.current("inline").measurement)
        async with instrument.turn():
            assert context.hub.statuses["inline"].withdrawn_seq == last_seq
            current = context.hub.current("inline")
            assert (current.measurement.verdict, current.verdict) == ("pass", None)
