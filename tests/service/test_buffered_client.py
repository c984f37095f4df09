"""The intake's quicker client, against paho's own, with the test as their broker."""

import select
import socket
from contextlib import contextmanager

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv311

from workscape.service.intake.buffered_client import BufferedClient
from workscape.service.intake.embedded.packets import packet, with_length


@contextmanager
def connected(kind, version=MQTTv311):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        client = kind(CallbackAPIVersion.VERSION2, "test", protocol=version, manual_ack=True)
        client.connect(*listener.getsockname())
        with listener.accept()[0] as broker, client.socket():
            broker.settimeout(30)
            broker.recv(1000)
            yield client, broker


def publish(flags, topic, payload, version, properties=b""):
    number = (300 + flags).to_bytes(2) if flags & 0x06 else b""
    properties = bytes([len(properties)]) + properties if version == MQTTv5 else b""
    return packet(0x30 | flags, with_length(topic) + number + properties + payload)


def read(client, broker, packets, heard):
    for count, one in enumerate(packets, 1):
        broker.sendall(one)
        while len(heard) < count:
            assert select.select([client.socket()], [], [], 30)[0]
            assert client.loop_read() == 0


@pytest.mark.parametrize("version", [MQTTv311, MQTTv5])
def test_each_kind_of_message_is_read_as_paho_reads_it(version):
    packets = [
        publish(flags, topic, payload, version, properties)
        for flags in (0x00, 0x02, 0x03, 0x0A)
        for topic in (b"a/b", "\N{GREEK SMALL LETTER MU}/b".encode())
        for payload in (b"", b"\0\1", bytes(range(256)) * 20)
        for properties in (b"", b"\x01\x01")
    ]
    ours, theirs = [], []
    with connected(BufferedClient, version) as (client, broker):
        client.listen(lambda _client, message: ours.append(message))
        read(client, broker, [*packets, publish(0x02, b"\xff", b"x", version)], ours)
    with connected(Client, version) as (client, broker):
        client.on_message = lambda _client, _data, m: theirs.append((m.topic, m.payload, m.mid, m.qos, m.dup, m.retain))
        read(client, broker, packets, theirs)
    assert ours == [*theirs, ("", b"x", 302, 1, False, False)]


def test_answers_keep_their_order_when_the_broker_is_slow_to_take_them():
    large, received = bytes(20_000_000), bytearray()
    expected = b"\x40\2\0\1" + publish(0, b"a", large, MQTTv311) + b"\x40\2\0\2" + b"\x40\2\0\3"
    with connected(BufferedClient) as (client, broker):
        with client.sending_together():
            client.ack(1, 1)
            client.publish("a", large)
        assert client.want_write()
        client.ack(2, 1)
        with client.sending_together():
            client.ack(3, 1)
        while len(received) < len(expected):
            client.loop_write()
            received += broker.recv(1 << 22)
        assert not client.want_write()
    assert received == expected


def test_answers_to_a_broker_that_has_gone_are_dropped_and_the_next_read_says_so():
    with connected(BufferedClient) as (client, broker):
        client.socket().shutdown(socket.SHUT_WR)
        broker.close()
        with client.sending_together():
            client.ack(1, 1)
        assert not client.want_write()
        assert select.select([client.socket()], [], [], 30)[0]
        assert client.loop_read() != 0
