import json

import numpy as np
import pytest

from support.pulls import START
from workscape.protocol.broker import BrokerAddress
from workscape.protocol.codec import decode, encode
from workscape.protocol.errors import Refusal
from workscape.protocol.messages import Samples, Start
from workscape.protocol.units import Units


def start(**changes):
    return json.dumps({"type": "start", "seq": 0} | START | changes).encode()


def test_the_binary_form_is_as_documented():
    header = b'{"type": "samples", "seq": 7, "count": 2, "channels": [["trap", "<f4"], ["segment", "<i8"]]}'
    body = np.array([1.5, 2.5], "<f4").tobytes() + np.array([3, 4], "<i8").tobytes()
    message = decode(b"WSB1" + len(header).to_bytes(4, "little") + header + body)
    assert (message.seq, message.data["trap"].tolist(), message.data["segment"].tolist()) == (7, [1.5, 2.5], [3, 4])


@pytest.mark.parametrize("binary", [True, False])
def test_samples_survive_encoding(binary):
    table = {"time": np.array([1638534716503544400, 1638534716503557201]), "force": np.array([0.1, np.nan])}
    back = decode(encode(Samples(1, table), binary=binary)).data
    for name, values in table.items():
        np.testing.assert_array_equal(back[name], values, strict=True)


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (start(temperature=25), "kelvin.*298.15 K"),
        (start(units={"length": "furlong", "force": "pN"}), "length unit 'furlong'"),
        (start(units={"length": "deg", "force": "pN"}), "kJ/mol/deg"),
        (start(settings={"binwidth": 1}), "binwidth: is not a known key"),
        (start(settings={"range": [5, 1]}), "low below high"),
        (start(seq=1), "seq must be 0"),
        (b'{"type": "samples", "seq": 1, "data": {"trap": [1], "force": [1, 2]}}', "trap 1, force 2"),
        (b'{"type": "samples", "seq": 1, "data": {"trap": ["1"]}}', "array of numbers"),
        (b"[" * 5000, "nested"),
        (b"WSB1\xff\xff\xff\xff", "little-endian"),
        (encode(Samples(1, {"trap": np.zeros(4)}))[:-3], "need 32 bytes of samples, but 29"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(payload, words):
    with pytest.raises(Refusal, match=words):
        decode(payload)


def test_molar_forces_are_converted_at_the_runs_temperature():
    assert Units(length="nm", force="kJ/mol/nm").force_factor(300) == pytest.approx(1 / 2.494339, rel=1e-6)


def test_a_revision_merges_settings_and_keeps_the_protocol():
    first = Start.model_validate(START | {"settings": {"range": [0, 1], "seed": 3}})
    revised = first.revised({"settings": {"range": None, "bin_width": 2}}).settings
    assert (revised.range, revised.bin_width, revised.seed) == (None, 2, 3)
    with pytest.raises(Refusal, match="cannot be changed"):
        first.revised({"protocol": "umbrella"})


def test_a_brokers_password_is_never_shown():
    address = BrokerAddress.parse("mqtts://lab:p%40ss@localhost")
    assert (address.port, address.password, BrokerAddress.parse(address.url())) == (8883, "p@ss", address)
    assert "p@ss" not in f"{address} {address!r}"
    with pytest.raises(ValueError, match="mqtt") as error:
        BrokerAddress.parse("mqtt://lab:secret/x@localhost")
    assert "secret" not in str(error.value)


def test_whole_numbers_may_have_a_point():
    assert decode(b'{"type": "samples", "seq": 1.0, "data": {"trap": [1]}}').seq == 1
    assert decode(b'{"type": "stop", "seq": 2.0}').seq == 2
    settings = decode(start(seq=0.0, settings={"seed": 3.0, "exclude": 4.0, "force_sign": -1.0})).settings
    assert (settings.seed, settings.exclude, settings.force_sign) == (3, [4], -1)
    with pytest.raises(Refusal, match="whole number"):
        decode(b'{"type": "stop", "seq": 2.5}')


def test_one_number_beside_arrays_holds_for_all_unless_it_is_a_measurement():
    def samples(**data):
        return decode(json.dumps({"type": "samples", "seq": 1, "data": data}).encode())

    assert samples(segment=7, trap=[1, 2], force=[3, 4]).data["segment"].tolist() == [7, 7]
    with pytest.raises(Refusal, match="trap 2, force 1"):
        samples(trap=[1, 2], force=3)
    with pytest.raises(Refusal, match="smaller blocks"):
        samples(trap=[0] * 200_000, **{f"other {number}": 1 for number in range(60)})


@pytest.mark.parametrize(
    "rest",
    [
        '7,"count":1,"channels":[["trap","<f4"]]}',
        '7,"count":1,"channels":[["trap","<f4"]],"seq":8}',
        '7,"count":1,"channels":[["trap","<f4"]],"type":"stop"}',
        '7,"count":2,"channels":[["trap","<f4"]]}',
        '7,"count":1,"channels":[["trap","<f2"]]}',
        '7,"count":1,"channels":[["trap","<f4"]]',
        '07,"count":1,"channels":[["trap","<f4"]]}',
        '0,"count":1,"channels":[["trap","<f4"]]}',
        f'{2**53 + 1},"count":1,"channels":[["trap","<f4"]]}}',
        "7,}",
    ],
)
def test_a_header_that_begins_as_ours_means_what_it_would_with_other_spacing(rest):
    def outcome(header):
        try:
            message = decode(b"WSB1" + len(header).to_bytes(4, "little") + header.encode() + np.float32(2).tobytes())
        except Refusal as refusal:
            return refusal.code, refusal.seq
        return message.seq, {name: values.tolist() for name, values in message.data.items()}

    assert outcome('{"type":"samples","seq":' + rest) == outcome('{"type": "samples", "seq": ' + rest)


def test_a_proposed_change_of_settings_may_hold_the_stiffness():
    first = Start(protocol="pulling", temperature=298, stiffness=0.12, units={"length": "nm", "force": "pN"})
    revised = first.revised({"settings": {"stiffness": 0.1, "force_scale": 0.8333}})
    assert (revised.stiffness, revised.first_stiffness, revised.settings.force_scale) == (0.1, 0.12, 0.8333)
