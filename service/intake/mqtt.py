"""MQTT intake. The broker is told that a message has arrived only once it is on disk."""

import logging
import math
import re
import selectors
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

from paho.mqtt.client import Client, ConnectFlags
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ...protocol.broker import BrokerAddress
from ...protocol.errors import Refusal
from ...protocol.topics import ack_topic, check_name, data_topic
from ..limits import MAX_QUEUED_BYTES, MIB
from ..store.record import RunKey
from ..store.writer import Delivery, Writer, ack_json
from .broker import EmbeddedBroker
from .buffered_client import BufferedClient, Incoming
from .probe import PROBE_NAME, PROBE_SECONDS, Probe
from .takeover import YIELDED, TakeoverWatch

log = logging.getLogger("workscape")
_TOPIC = re.compile(data_topic("([^/]*)", "([^/]*)"))
_V3, _V5 = MQTTProtocolVersion.MQTTv311, MQTTProtocolVersion.MQTTv5
_SESSION_SECONDS = 7 * 24 * 3600
_MAX_IN_FLIGHT = 1000
_BURST_MESSAGES, _BURST_BYTES = 64, 4 * MIB  # the most that is read before the writer is woken
_KEEPALIVE = 30  # s
_FIRST_RETRY, _LONGEST_RETRY = 0.05, 1.0  # s; the pause doubles with each failure to connect
_MAX_CACHED_TOPICS = 10_000
_TICK = 0.25  # s between looks at the connection's health
_LONGEST_TICK = 1.0  # s; in a longer one this process was not running, which is no fault of the broker
_SILENT_SECONDS = 3.5 * PROBE_SECONDS
_SMALLEST_PACKET_LIMIT = MIB  # a lower limit is likely to be met by some instrument's blocks


class _Unresponsive(ConnectionError):
    """The connection is open, and is of no use."""


@dataclass
class _Connection:
    """What is known of one connection to the broker."""

    version_accepted: bool = False
    wants_older_version: bool = False
    accepted: bool = False
    refusal: str | None = None
    packet_limit: float = math.inf  # bytes
    taking: bool = False  # until then, messages are held and not confirmed
    held: list[Incoming] = field(default_factory=list)
    held_bytes: int = 0
    subscribed: bool = False
    paused: bool = False  # at some time it went unread, because the writer's queue was full
    silent_for: float = 0.0  # s


class MqttIntake:
    """One thread does everything with the connection. It stops reading while the writer's queue is full.

    MQTT 5 is tried first, since only there can a client ask for more than Mosquitto's 20 messages in flight.
    `live` is true while probes come through the broker, and `problem` is whatever a user should know about it.
    """

    def __init__(
        self,
        writer: Writer,
        broker: BrokerAddress,
        client_id: str,
        instruments: Sequence[str],
        *,
        tls: ssl.SSLContext | None = None,
        embedded: EmbeddedBroker | None = None,
    ) -> None:
        self.live = False
        self.problem: str | None = f"Connecting to the broker at {broker}."
        self._writer, self._broker, self._client_id, self._tls = writer, broker, client_id, tls
        self._instruments = frozenset(instruments)
        self._embedded = embedded
        self._versions = deque([_V3] if embedded else [_V5, _V3])
        self._connection = _Connection()
        self._probe = Probe(client_id, instruments, private=embedded is not None)
        self._takeover = TakeoverWatch()
        self._arrived: list[Delivery] = []
        self._replies: deque[tuple[list[Delivery], Refusal | None]] = deque()
        self._keys: dict[str, RunKey] = {}
        self._stopping = threading.Event()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        writer.on_settled = lambda deliveries: self._reply_soon(deliveries, None)
        writer.on_disk_problem = self._reply_soon
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._reply_soon([], None)
        self._thread.join(6.0)
        self._wake_reader.close()
        self._wake_writer.close()

    def _reply_soon(self, deliveries: list[Delivery], disk_problem: Refusal | None) -> None:
        self._replies.append((deliveries, disk_problem))
        with suppress(OSError):
            self._wake_writer.send(b".")

    def _keep_connected(self) -> None:
        pause = _FIRST_RETRY
        while not self._stopping.is_set():
            cause = self._connect_and_serve()
            pause = _FIRST_RETRY if self.live else min(2 * pause, _LONGEST_RETRY)
            if self._connection.paused:  # a broker may drop a client that does not read, and be none the worse
                self._takeover.note_other_failure()
            elif not self._connection.wants_older_version:
                away = self._takeover.yield_seconds
                problem = f"Not connected to the broker at {self._broker}: {YIELDED if away else cause}."
                self._report(False, (self._embedded.problem if self._embedded else None) or problem)
                pause = away or pause
            while not self._stopping.wait(None if pause == math.inf else pause) and self._writer.full:
                pass

    def _report(self, live: bool, problem: str | None) -> None:
        if problem and problem != self.problem and not self._stopping.is_set():
            log.warning("%s", problem)
        if live and not self.live:
            log.info("Subscribed at %s.", self._broker)
        self.problem, self.live = problem, live

    def _connect_and_serve(self) -> str:
        """Returns why the connection ended, or could not be made."""
        self._connection = _Connection()
        try:
            self._serve_connection(self._connect())
        except ssl.SSLCertVerificationError as error:
            cause = f"{error.verify_message}; name its authority's certificate with --broker-ca"
        except (OSError, ValueError) as error:
            cause = str(error) or type(error).__name__
        except Exception:
            log.exception("The MQTT client failed.")
            cause = "the client failed"
        else:
            return self._explain_closing()
        self._note_failure()
        return cause

    def _explain_closing(self) -> str:
        connection = self._connection
        if not connection.version_accepted:
            self._versions.rotate()
        if connection.refusal or not connection.accepted:
            self._note_failure()
        elif connection.taking and self._probe.may_have_offended:
            self._probe.ask_for_less()
        else:
            self._takeover.note_closed()
        return connection.refusal or "the connection was closed"

    def _note_failure(self) -> None:
        self._takeover.note_other_failure()
        if self._embedded and not self._stopping.is_set():
            self._embedded.report_unresponsive()

    def _connect(self) -> BufferedClient:
        broker, version = self._broker, self._versions[0]
        client = BufferedClient(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if version == _V5 else False,  # MQTT 5 says this when it connects
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.listen(self._on_message)
        client.on_publish = lambda _client, _data, number, reason, _more: self._probe.note_confirmed(number, reason)
        self._probe.begin(mqtt5=version == _V5)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if self._tls:
            client.tls_set_context(self._tls)
        if version == _V5:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = _SESSION_SECONDS
            properties.ReceiveMaximum = _MAX_IN_FLIGHT
            client.connect(broker.host, broker.port, _KEEPALIVE, clean_start=False, properties=properties)
        else:
            client.connect(broker.host, broker.port, _KEEPALIVE)
        return client

    def _on_connect(self, client: Client, _data: Any, flags: ConnectFlags, reason: ReasonCode, properties: Any) -> None:
        connection = self._connection
        connection.version_accepted = reason != "Unsupported protocol version"
        connection.wants_older_version = not connection.version_accepted and self._versions[0] == _V5
        if reason.is_failure:
            about_login = reason in ("Bad user name or password", "Not authorized")
            fix = "check the user and password in --broker" if about_login else "its own log should say why"
            connection.refusal = f"it answered '{reason}'; {fix}"
            return
        connection.accepted = True
        connection.packet_limit = getattr(properties, "MaximumPacketSize", math.inf)
        self._takeover.note_connected(session_present=flags.session_present and not self._embedded)
        self._take_messages_if_allowed(client)

    def _take_messages_if_allowed(self, client: Client) -> None:
        connection = self._connection
        if connection.accepted and not connection.taking and self._takeover.may_take_messages():
            connection.taking = True
            topics = [(data_topic(name, "+"), 1) for name in sorted(self._instruments) or ["+"]]
            client.subscribe(topics + self._probe.subscriptions)
            for message in connection.held:
                self._on_message(client, message)
            connection.held, connection.held_bytes = [], 0
            self._deliver_arrived()

    def _on_subscribe(self, client: Client, _data: Any, _mid: int, reasons: list[ReasonCode], _properties: Any) -> None:
        if any(reason.is_failure for reason in reasons[: len(self._instruments) or 1]):
            self._connection.refusal = f"it refused the subscription; let this user read {data_topic('+', '+')}"
            client.disconnect()
        else:
            self._connection.subscribed = True
            self._probe.send_if_due(client, waiting_for_disk=False)

    def _on_message(self, client: Client, message: Incoming) -> None:
        if not self._connection.taking:
            self._connection.held.append(message)
            self._connection.held_bytes += len(message.payload)
            return
        try:
            key = self._keys[message.topic]
        except KeyError:
            if message.topic == self._probe.ack_topic:
                self._probe.note_came_back()
                client.ack(message.packet_number, message.qos)
                return
            key = self._key_of_new_topic(client, message.topic)
        self._probe.note_data()
        receipt = client, message.packet_number, message.qos
        self._arrived.append(Delivery(key, message.payload, receipt, message.redelivered, message.retained))

    def _key_of_new_topic(self, client: Client, topic: str) -> RunKey | None:
        """The run that a topic names, or None if its messages are not for this service."""
        if (match := _TOPIC.fullmatch(topic)) is None or match[2].startswith(PROBE_NAME):
            return None
        if self._instruments and match[1] not in self._instruments:
            client.unsubscribe([data_topic(match[1], "+"), data_topic("+", "+")])  # left from an earlier start
            return None
        try:
            key = check_name(match[1]), check_name(match[2])
        except Refusal as refusal:
            self._writer.totals.refusals[refusal.code] += 1
            with suppress(ValueError):  # a lax broker lets through names that cannot be published to
                self._publish_ack(client, (match[1], match[2]), refusal)
            return None
        if len(self._keys) > _MAX_CACHED_TOPICS:
            self._keys.clear()
        self._keys[topic] = key
        return key

    def _serve_connection(self, client: BufferedClient) -> None:
        """Until the connection is lost."""
        if (sock := cast("socket.socket | None", client.socket())) is None:
            return
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        watched, checked_at = 0, time.monotonic()
        with sock, selectors.DefaultSelector() as selector:
            selector.register(self._wake_reader, selectors.EVENT_READ)
            while client.socket() and not self._stopping.is_set():
                full = self._writer.full
                self._connection.paused |= full and self._connection.taking
                reading = not full and self._connection.held_bytes < MAX_QUEUED_BYTES
                events = selectors.EVENT_READ if reading else 0
                if client.want_write():
                    events |= selectors.EVENT_WRITE
                if events != watched:
                    if watched:
                        selector.unregister(sock)
                    if events:
                        selector.register(sock, events)
                    watched = events
                unread = reading and client.has_unread_bytes
                ready = {key.fileobj for key, _ in selector.select(0 if unread else _TICK)}
                if self._wake_reader in ready:
                    self._wake_reader.recv(4096)
                    with client.sending_together():
                        self._reply(client)
                if reading and (sock in ready or unread):
                    self._read(client)
                elapsed = time.monotonic() - checked_at
                if client.socket() and (elapsed >= _TICK or not self.live):
                    checked_at += elapsed
                    self._check_health(client, min(elapsed, _LONGEST_TICK), reading=reading)
                if client.want_write():
                    client.loop_write()
            client.disconnect()

    def _check_health(self, client: Client, elapsed: float, *, reading: bool) -> None:
        """Raises `_Unresponsive` if the connection should be given up. Silence counts only while it is read."""
        connection, probe = self._connection, self._probe
        self._take_messages_if_allowed(client)
        if reading or not probe.sending:
            client.loop_misc()
        if connection.subscribed:
            probe.send_if_due(client, waiting_for_disk=self._writer.queued_bytes > 0)
        if reading and (probe.sending or not connection.subscribed):
            connection.silent_for += elapsed
        if connection.silent_for > _SILENT_SECONDS:
            raise _Unresponsive(f"it has not answered for {_SILENT_SECONDS:g} s")
        if probe.deliveries_stopped:
            raise _Unresponsive("it takes test messages, and has stopped delivering them")
        if connection.subscribed and ((live := probe.passed()) or probe.problem):
            self._report(live, " ".join(self._problems()) or None)

    def _problems(self) -> Iterator[str]:
        if problem := self._probe.problem:
            yield f"The broker at {self._broker} {problem}."
        if (limit := self._connection.packet_limit) < _SMALLEST_PACKET_LIMIT:
            yield (
                f"The broker at {self._broker} takes packets of at most {limit / 1024:g} KiB, and cuts off a publisher "
                "that sends a larger one; raise that limit (max_packet_size in Mosquitto) to 32 MiB."
            )
        if problem := self._takeover.problem:
            yield problem

    def _read(self, client: Client) -> None:
        size, self._connection.silent_for = 0, 0.0
        for count in range(_BURST_MESSAGES):
            client.loop_read()
            if len(self._arrived) <= count:  # no further message was waiting
                break
            size += len(self._arrived[-1].payload)
            if size > _BURST_BYTES:
                break
        self._deliver_arrived()

    def _deliver_arrived(self) -> None:
        if self._arrived:
            self._writer.deliver(self._arrived)
            self._arrived = []

    def _reply(self, client: Client) -> None:
        """PUBACKs in order of arrival, each refusal, and then one acknowledgement for each run."""
        runs: dict[RunKey, Refusal | None] = {}
        while self._replies:
            deliveries, disk_problem = self._replies.popleft()
            for delivery in deliveries:
                source, mid, qos = cast("tuple[Client, int, int]", delivery.receipt)
                if source is client and not disk_problem:  # on a later connection, the broker sends it again
                    client.ack(mid, qos)
                if delivery.key and delivery.refusal and not disk_problem:
                    self._publish_ack(client, delivery.key, delivery.refusal)
                elif delivery.key:
                    runs[delivery.key] = disk_problem
        for key, disk_problem in runs.items():
            self._publish_ack(client, key, disk_problem)

    def _publish_ack(self, client: Client, key: RunKey, refusal: Refusal | None) -> None:
        client.publish(ack_topic(*key), ack_json(self._writer.ack(key, refusal)))
