"""Real brokers on loopback, and a client that keeps all it hears."""

import getpass
import itertools
import json
import signal
import socket
import subprocess
import threading
from collections import defaultdict
from contextlib import suppress

import paho.mqtt.client as mqtt

from .needs import program
from .waiting import DEADLINE_S, free_port, listening, wait_until

# With this, Mosquitto 2.0.11 closes the connection after each message that it refuses.
HANGS_UP = "max_queued_messages 0"


class Mosquitto:
    """`settings` are lines of mosquitto.conf, for the one listener."""

    def __init__(self, folder, *settings, anonymous=True):
        self._program = program("mosquitto")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._anonymous = anonymous
        self.process = None
        self.configure(*settings)

    def configure(self, *settings):
        lines = [
            f"user {getpass.getuser()}",
            "max_queued_messages 10000000",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {str(self._anonymous).lower()}",
            *settings,
        ]
        self._config.write_text("\n".join(lines) + "\n")

    def start(self):
        with self._config.with_suffix(".log").open("a") as log:
            self.process = subprocess.Popen([self._program, "-c", self._config], stderr=log)
        wait_until(lambda: listening(self.port), self._config.with_suffix(".log").read_text)
        return self

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(DEADLINE_S)

    __enter__ = start

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


class Client:
    """Subscribed to `spectrod/#`. Topics are given without `spectrod/<node>/`."""

    _ids = itertools.count(1)

    def __init__(self, port, node, *, version=mqtt.MQTTv5, prepare=None, topic_prefix=""):
        self.prefix = f"{topic_prefix}spectrod/{node}/"
        self.heard = defaultdict(list)
        self._subscribed = threading.Event()
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=version)
        self.paho.on_connect = self._on_connect
        self.paho.on_subscribe = lambda *_: self._subscribed.set()
        self.paho.on_message = self._on_message
        self.paho.reconnect_delay_set(0.05, 0.2)
        if prepare:
            prepare(self.paho)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        assert self._subscribed.wait(DEADLINE_S)

    def _on_connect(self, client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(f"{self.prefix}#", qos=1)

    def _on_message(self, client, data, message):
        topic = message.topic.removeprefix(self.prefix)
        if not topic.endswith("command"):
            self.heard[topic].append(json.loads(message.payload) if message.payload else None)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.paho.disconnect()
        with suppress(AttributeError):  # paho forgets a thread that ends while it is being stopped
            self.paho.loop_stop()

    def wait(self, topic, matches=lambda message: True, *, start=0):
        """The first message on the topic, from index `start` on, that matches."""
        return wait_until(
            lambda: next((m for m in self.heard[topic][start:] if m and matches(m)), None),
            lambda: f"a message on {topic}; the last were {self.heard[topic][-2:]}",
        )

    def status(self, instrument, state=None, matches=lambda status: True):
        """Wait until the latest status is in this state. The node's own is under ""."""
        heard = self.heard[f"{instrument}/status".lstrip("/")]

        def latest():
            status = heard[-1] if heard else None
            return (
                status if status and state in (None, status["state"]) and matches(status) else None
            )

        return wait_until(latest, lambda: f"{instrument} to be {state}; it is {heard[-1:]}")

    def measurements(self, instrument, count):
        heard = self.heard[f"{instrument}/measurement"]
        wait_until(lambda: len(heard) >= count, lambda: f"{count} measurements, not {len(heard)}")
        return heard[:]

    def event(self, instrument, code):
        return self.wait(f"{instrument}/event".lstrip("/"), lambda event: event["code"] == code)

    def publish(self, instrument, payload, **options):
        topic = self.prefix + f"{instrument}/command".lstrip("/")
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        self.paho.publish(topic, payload, qos=1, **options)

    def ask(self, instrument, command, **arguments):
        """The reply."""
        id_ = f"test-{next(self._ids)}"
        self.publish(instrument, {"id": id_, "command": command, **arguments})
        return self.wait(f"{instrument}/reply".lstrip("/"), lambda reply: reply["id"] == id_)

    def do(self, instrument, command, **arguments):
        """The result of a command that must succeed."""
        reply = self.ask(instrument, command, **arguments)
        assert reply["ok"], reply
        return reply["result"]

    def refused(self, instrument, command, **arguments):
        """The error of a command that must fail."""
        reply = self.ask(instrument, command, **arguments)
        assert not reply["ok"], reply
        return reply["error"]
