"""A broker lets a publisher in and then holds its messages back. The publisher says why."""

import json
import signal
import sys
from pathlib import Path

import pytest

from support.mosquitto import Mosquitto, eventually
from support.programs import missing
from support.publishing import START, assert_holds, both, done, ramp
from support.service import Service
from workscape.client import AsyncPublisher, Publisher, Undelivered
from workscape.client.publishing import diagnosis, network

pytestmark = pytest.mark.usefixtures("in_temporary_folder")


@pytest.fixture(autouse=True)
def asking_often(monkeypatch):
    monkeypatch.setattr(network, "_FIRST_DIAGNOSIS", 0.2)
    monkeypatch.setattr(network, "_NEXT_DIAGNOSIS", 1.0)


def says(publisher, cause):
    """Waits until `flush` gives this cause, and then closes the publisher."""

    def complaint():
        with pytest.raises(Undelivered) as caught:
            done(publisher.flush(0.2))
        assert "password" not in str(caught.value)
        return cause in str(caught.value)

    try:
        eventually(complaint, what=cause)
    finally:
        with pytest.raises(Undelivered):
            done(publisher.close(0))


def test_packets_fit_128_kib_and_a_lower_limit_is_named():
    with Mosquitto(config="max_packet_size 131072") as broker, Service(broker=broker.url) as service:
        with Publisher(broker.url, "rig", "fits", START) as publisher:
            publisher.send(ramp(0, 100_000))
        assert_holds(service, "fits", ramp(0, 100_000))
        for kind in (Publisher, AsyncPublisher):
            says(kind(broker.url, "rig", "big", START, metadata={"text": "x" * 140_000}), "limits packets to 131,072")
        broker.kill()
        with (broker.folder / "mosquitto.conf").open("a") as file:
            file.write("message_size_limit 20000\n")
        broker.start()
        publisher = Publisher(broker.url, "rig", "dropped", START)
        publisher.send(ramp(0, 5000))
        says(publisher, "will not take a message of 80,")


@both
def test_a_broker_with_no_mqtt_5_is_judged_by_its_hanging_up(kind, monkeypatch):
    monkeypatch.setattr(diagnosis.Diagnosis, "fault", lambda *_: None)
    with Mosquitto(config="max_packet_size 10000") as broker:
        publisher = kind(broker.url, "rig", "run", START, metadata={"text": "x" * 20_000})
        says(publisher, "closes the connection whenever it is sent a message of 20,")


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ("topic read workscape/#", "does not let this user write to workscape/v1/rig/run/data"),
        ("topic write workscape/#", "does not let this user read workscape/v1/rig/run/ack"),
        ("topic write workscape/v1/+/+/data", "that the broker lets this user read workscape/v1/rig/run/ack"),
    ],
)
def test_access_rules_are_named(tmp_path, rules, cause):
    (tmp_path / "rules").write_text(f"user lab\n{rules}\n")
    with Mosquitto(password="secret", config=f"acl_file {tmp_path / 'rules'}") as broker:
        for publisher in [kind(broker.url, "rig", "run", START) for kind in (Publisher, AsyncPublisher)]:
            says(publisher, cause)


@both
def test_a_refused_subscription_is_named(kind, tmp_path):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if not plugin:
        missing("mosquitto", "Mosquitto's dynamic security plugin is not under /usr/lib")
    (tmp_path / "rules").write_text(json.dumps({"defaultACLAccess": {"subscribe": False}}))
    with Mosquitto(config=f"plugin {plugin}\nplugin_opt_config_file {tmp_path / 'rules'}") as broker:
        says(kind(broker.url, "rig", "run", START), "does not let this user read workscape/v1/rig/run/ack")


@pytest.mark.skipif(sys.platform == "win32", reason="Mosquitto reloads its rules at SIGHUP")
def test_once_the_rules_are_mended_the_run_goes_through(tmp_path):
    (tmp_path / "rules").write_text("user lab\ntopic read #\n")
    with Mosquitto(password="secret", config=f"acl_file {tmp_path / 'rules'}") as broker:
        publisher = Publisher(broker.url, "rig", "run", START, timeout=120)
        publisher.send(ramp(0, 5000))
        eventually(lambda: publisher._run.broker_fault)
        (tmp_path / "rules").write_text("user lab\ntopic readwrite #\n")
        broker.process.send_signal(signal.SIGHUP)
        with Service(broker=broker.url) as service:
            publisher.close()
            assert_holds(service, "run", ramp(0, 5000))
        assert publisher._run.broker_fault is None
