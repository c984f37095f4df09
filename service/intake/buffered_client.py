"""paho's client, with far fewer system calls and copies."""

import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion

_BYTES_AT_ONCE = 1 << 18
_REDELIVERED, _QOS, _RETAINED = 0x08, 0x06, 0x01  # bits of a PUBLISH packet's first byte
_QOS_1 = 0x02


class Incoming(NamedTuple):
    """A message from the broker. Its `topic` is empty if that is not UTF-8."""

    topic: str
    payload: bytes
    packet_number: int
    qos: int
    redelivered: bool
    retained: bool


class BufferedClient(Client):
    """paho reads the head of each packet a byte at a time, copies its payload six times, and sends each answer alone.

    The methods that are replaced here are not public. Were a later paho to drop them, this would only lose its speed.
    """

    _unread = memoryview(b"")
    _unsent = b""
    _gathered: list[bytes | bytearray] | None = None

    def listen(self, receive: Callable[[Client, Incoming], None]) -> None:
        self._receive = receive
        self.on_message = lambda _client, _data, message: receive(self, _as_incoming(message))

    @property
    def has_unread_bytes(self) -> bool:
        """Whether some have been taken from the socket, here or by TLS, where a selector cannot see them."""
        sock = self.socket()
        return bool(self._unread) or (isinstance(sock, ssl.SSLSocket) and sock.pending() > 0)

    @contextmanager
    def sending_together(self) -> Iterator[None]:
        self._gathered = gathered = []
        try:
            yield
        finally:
            self._gathered, self._unsent = None, b"".join([self._unsent, *gathered])
        self.loop_write()

    def want_write(self) -> bool:
        return bool(self._unsent) or super().want_write()

    def loop_write(self) -> MQTTErrorCode:
        if self._unsent and self._gathered is None:
            try:
                self._unsent = self._unsent[super()._sock_send(self._unsent) :]
            except BlockingIOError:
                pass
            except OSError:  # the next read finds that the connection is lost
                self._unsent = b""
        return super().loop_write()

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if self._gathered is not None:
            self._gathered.append(buf)
            return len(buf)
        if self._unsent:
            raise BlockingIOError
        return super()._sock_send(buf)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._unread:
            self._unread = memoryview(super()._sock_recv(max(bufsize, _BYTES_AT_ONCE)))
        taken, self._unread = self._unread[:bufsize], self._unread[bufsize:]
        return bytes(taken)

    def _handle_publish(self) -> MQTTErrorCode:
        """Takes the usual packet, which has QoS 1, a topic in ASCII and no properties, and leaves any other to paho."""
        flags, body = self._in_packet["command"], self._in_packet["packet"]
        number_at = 2 + int.from_bytes(body[:2])
        properties_at = number_at + 2
        payload_at = properties_at + (self._protocol == MQTTProtocolVersion.MQTTv5)
        topic = body[2:number_at]
        if (
            flags & _QOS != _QOS_1
            or len(body) < payload_at
            or any(body[properties_at:payload_at])
            or not topic.isascii()
        ):
            return super()._handle_publish()
        payload, number = bytes(memoryview(body)[payload_at:]), int.from_bytes(body[number_at:properties_at])
        self._receive(
            self, Incoming(topic.decode(), payload, number, 1, bool(flags & _REDELIVERED), bool(flags & _RETAINED))
        )
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def _as_incoming(message: MQTTMessage) -> Incoming:
    try:
        topic = message.topic
    except UnicodeDecodeError:
        topic = ""
    return Incoming(topic, bytes(message.payload), message.mid, message.qos, bool(message.dup), bool(message.retain))
