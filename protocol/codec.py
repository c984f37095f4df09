"""Messages to bytes and back: JSON, or the WSB1 binary form of `samples`.

That form is WSB1, the header's length as a little-endian uint32, the JSON header, then each channel's array in turn.
"""

import json
import re
import traceback
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError
from pydantic_core import from_json

from . import long_json
from .errors import Refusal, explain
from .fields import as_whole_number
from .limits import MAX_CHANNELS, MAX_DOCUMENT_BYTES, MAX_JSON_DEPTH, MAX_MESSAGE_BYTES, MAX_SEQ
from .messages import Message, Samples, Start, Stop

MAGIC = b"WSB1"
_LENGTH_BYTES = 4
_HEADER_AT = len(MAGIC) + _LENGTH_BYTES
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_WIRE_TYPES = {name: np.dtype(name) for name in ("<f4", "<f8", "<i4", "<i8")}
_NEVER_CONSTANT = ("force", "extension", "time")
_MOST_VALUES = MAX_MESSAGE_BYTES // 2  # as many as JSON could hold, were they all written out
_MOST_KEYS = 100_000  # of an object in a long message, which has use for 64 at most
_CHANNEL_NAME = re.compile(r"[^\x00-\x1f]{1,64}")
# How `encode` begins a header. What follows the seq is the same in most messages of a run.
_USUAL_BEGINNING = re.compile(rb'\{"type":"samples","seq":([1-9][0-9]{0,11}),(?=")')
_LONGEST_USUAL_HEADER = 4096  # bytes


class Layout(NamedTuple):
    """Of the arrays in a binary message: the `length` of each, their `types` by channel, and their bytes in all."""

    length: int
    types: dict[str, np.dtype]
    size: int


def encode(message: Message, *, binary: bool = True) -> bytes:
    """The payload of a message. `binary` applies to samples alone."""
    if not isinstance(message, Samples):
        return message.model_dump_json(exclude_none=True).encode()
    header: dict[str, Any] = {"type": "samples", "seq": message.seq}
    if not binary:
        return json.dumps(header | {"data": {name: values.tolist() for name, values in message.data.items()}}).encode()
    arrays = {name: _in_wire_type(values) for name, values in message.data.items()}
    header["count"] = message.count
    header["channels"] = [[name, values.dtype.str] for name, values in arrays.items()]
    text = json.dumps(header, separators=(",", ":")).encode()
    body = [values.tobytes() for values in arrays.values()]
    return b"".join([MAGIC, len(text).to_bytes(_LENGTH_BYTES, "little"), text, *body])


def _in_wire_type(values: np.ndarray) -> np.ndarray:
    if values.dtype.str in _WIRE_TYPES:
        return values
    return values.astype("<i8" if values.dtype.kind in "iub" else "<f8")


def decode(payload: bytes) -> Message:
    """The message in a payload, or a `Refusal`. Binary arrays are read-only views of the payload."""
    try:
        return _decode(payload)
    except Refusal as refusal:
        # A refusal is kept for a while, and must not keep what was parsed with it.
        traceback.clear_frames(refusal.__traceback__)
        refusal.__context__ = None
        raise


def _decode(payload: bytes) -> Message:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Refusal("too_large", f"a message may have {MAX_MESSAGE_BYTES} bytes; send smaller blocks")
    binary = payload[: len(MAGIC)] == MAGIC
    body_at = _body_at(payload) if binary else 0
    if body_at > min(len(payload), MAX_DOCUMENT_BYTES):
        raise Refusal("malformed", "the header's length is too great; write it as a little-endian uint32")
    if binary and (usual := _usual_header(payload, body_at)) and usual[1].size == len(payload) - body_at:
        return Samples(usual[0], _binary_table(usual[1], payload, body_at))
    text = payload[_HEADER_AT:body_at] if binary else payload
    document = _parse_json(text) if len(text) <= MAX_DOCUMENT_BYTES else _parse_long_json(text)
    seq, kind = as_whole_number(document.get("seq")), document.get("type")
    if type(seq) is not int or not 0 <= seq <= MAX_SEQ:
        raise Refusal("invalid_message", "seq must be a whole number: 0 for start, then 1, 2 and so on")
    try:
        if kind not in ("start", "samples", "stop") or (binary and kind != "samples"):
            raise Refusal("invalid_message", "type must be start, samples or stop; only samples may be binary")
        if (seq == 0) != (kind == "start"):
            raise Refusal("invalid_message", "seq must be 0 for start, and above 0 for every other message")
        if kind == "samples":
            table = _binary_table(_layout(document), payload, body_at) if binary else _json_table(document)
            return Samples(seq, table)
        return _start_or_stop(document | {"seq": seq}, len(payload))
    except Refusal as refusal:
        raise Refusal(refusal.code, refusal.message, seq) from None


def _parse_json(text: bytes) -> dict[str, Any]:
    try:
        document = from_json(text.removeprefix(_BYTE_ORDER_MARK), allow_inf_nan=True)
    except ValueError as error:
        if "recursion" in str(error):
            raise Refusal("too_deep", f"JSON may be nested {MAX_JSON_DEPTH} deep; flatten it") from None
        raise _not_json(error) from None
    if not isinstance(document, dict):
        raise Refusal("malformed", "a message must be a JSON object with type and seq")
    return document


def _not_json(error: ValueError) -> Refusal:
    return Refusal("malformed", f"the payload is neither UTF-8 JSON nor WSB1 binary: {error}")


def _parse_long_json(payload: bytes) -> dict[str, Any]:
    """Only samples may be this long, so only their keys are read. Each flat array is left as a view of its text."""
    text = memoryview(payload)[len(_BYTE_ORDER_MARK) if payload.startswith(_BYTE_ORDER_MARK) else 0 :]
    try:
        values = _members(text)
        document = {key: long_json.short_value(values[key]) for key in ("type", "seq") if key in values}
        if "data" in values and values["data"][:1] == b"{":
            document["data"] = {name: _channel(value) for name, value in _members(values["data"]).items()}
    except Refusal:
        raise
    except ValueError as error:
        raise _not_json(error) from None
    return document


def _members(text: memoryview) -> dict[str, memoryview]:
    members = list(islice(long_json.members(text), _MOST_KEYS + 1))
    if len(members) > _MOST_KEYS:
        raise Refusal("too_large", f"a JSON object may have {_MOST_KEYS} keys; send each channel as one array")
    return dict(members)


def _channel(text: memoryview) -> Any:
    """Whatever else has brackets can be no channel, and an empty object stands for it."""
    if long_json.is_flat_array(text):
        return text
    return {} if text[0] in b"[{" else long_json.short_value(text)


def _depth(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    if not isinstance(value, list):
        return 0
    return 1 + max(map(_depth, value), default=0)


def _start_or_stop(document: dict[str, Any], size: int) -> Start | Stop:
    if size > MAX_DOCUMENT_BYTES:
        raise Refusal("too_large", f"start and stop may have {MAX_DOCUMENT_BYTES} bytes; shorten the metadata")
    if _depth(document) > MAX_JSON_DEPTH:
        raise Refusal("too_deep", f"JSON may be nested {MAX_JSON_DEPTH} deep; flatten the metadata")
    model = Start if document["type"] == "start" else Stop
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise Refusal(f"invalid_{document['type']}", explain(error)) from None


def _check_names(names: list[Any]) -> None:
    if len(names) > MAX_CHANNELS:
        raise Refusal("too_many_channels", f"a message may have {MAX_CHANNELS} channels; send fewer")
    if not names or not all(isinstance(name, str) and _CHANNEL_NAME.fullmatch(name) for name in names):
        raise Refusal("invalid_samples", "samples need channels, each with a name of 1-64 characters")
    if len(set(names)) < len(names):
        raise Refusal("invalid_samples", "a channel is listed twice; give each its own name")


def _json_table(document: dict[str, Any]) -> dict[str, np.ndarray]:
    data = document.get("data")
    if not isinstance(data, dict):
        raise Refusal("invalid_samples", 'data must map channels to arrays, as in {"trap": [1.0, 1.1]}')
    _check_names(list(data))
    table = {name: _json_array(name, values) for name, values in data.items()}
    count = max(map(len, table.values()))
    if count * len(table) > _MOST_VALUES:
        raise Refusal("too_large", f"a message may stand for {_MOST_VALUES} values; send smaller blocks")
    for name, values in data.items():
        if not isinstance(values, list | memoryview) and name not in _NEVER_CONSTANT:
            table[name] = table[name].repeat(count)  # one number beside arrays holds for all their samples
    if len({len(values) for values in table.values()}) > 1:
        lengths = ", ".join(f"{name} {len(values)}" for name, values in table.items())
        raise Refusal("invalid_samples", f"channels must have the same length; these have {lengths}")
    return table


def _json_array(name: str, values: Any) -> np.ndarray:
    if isinstance(values, memoryview):
        return _long_json_array(name, values)
    if not isinstance(values, list):
        values = [values]  # MATLAB writes an array of one as a bare number
    kinds = set(map(type, values))
    if not kinds <= {int, float, type(None)}:
        raise Refusal("invalid_samples", f"channel {name!r} must be a flat array of numbers, null for none")
    try:
        # Integers stay integers, so that nanosecond stamps keep their last digits.
        exact = kinds == {int} and max(map(abs, values)) < 2**63
        return np.array(values, dtype=np.int64 if exact else np.float64)
    except OverflowError:
        raise Refusal("invalid_samples", f"channel {name!r} holds a number beyond 1e308") from None


def _long_json_array(name: str, text: memoryview) -> np.ndarray:
    try:
        return np.concatenate([_json_array(name, piece) for piece in long_json.array_pieces(text)])
    except Refusal:
        raise
    except ValueError:
        raise _not_json(ValueError(f"channel {name!r} has a misspelt number or a stray comma")) from None


def _is_name_and_type(entry: Any) -> bool:
    return isinstance(entry, list) and len(entry) == 2 and isinstance(entry[1], str) and entry[1] in _WIRE_TYPES


def binary_layout(payload: bytes) -> tuple[int, Layout]:
    """Where the arrays of a binary message begin, and what they are. Only its header is read."""
    body_at = _body_at(payload)
    usual = _usual_header(payload, body_at)
    return body_at, usual[1] if usual else _layout(_parse_json(payload[_HEADER_AT:body_at]))


def _body_at(payload: bytes) -> int:
    return _HEADER_AT + int.from_bytes(payload[len(MAGIC) : _HEADER_AT], "little")


def _usual_header(payload: bytes, body_at: int) -> tuple[int, Layout] | None:
    """Its seq and layout, without parsing it afresh. None unless it is sound, and written as `encode` does."""
    if body_at > _LONGEST_USUAL_HEADER or (beginning := _USUAL_BEGINNING.match(payload, _HEADER_AT, body_at)) is None:
        return None
    layout = _layout_after_seq(bytes(payload[beginning.end() : body_at]))
    return layout and (int(beginning[1]), layout)


@lru_cache(maxsize=256)
def _layout_after_seq(text: bytes) -> Layout | None:
    try:
        header = _parse_json(b"{" + text)
        return _layout(header) if header.keys() == {"count", "channels"} else None
    except Refusal:
        return None


def _layout(header: dict[str, Any]) -> Layout:
    count, channels = as_whole_number(header.get("count")), header.get("channels")
    if type(count) is not int or count < 0:
        raise Refusal("invalid_samples", "count must be the number of samples in each channel")
    if not isinstance(channels, list) or not all(map(_is_name_and_type, channels)):
        raise Refusal("invalid_samples", f"channels must be [name, type] pairs, of types {', '.join(_WIRE_TYPES)}")
    _check_names([name for name, _ in channels])
    types = {name: _WIRE_TYPES[kind] for name, kind in channels}
    return Layout(count, types, count * sum(kind.itemsize for kind in types.values()))


def _binary_table(layout: Layout, payload: bytes, offset: int) -> dict[str, np.ndarray]:
    if layout.size != len(payload) - offset:
        raise Refusal(
            "invalid_samples",
            f"the header's count and types need {layout.size} bytes of samples, but {len(payload) - offset} follow",
        )
    table: dict[str, np.ndarray] = {}
    for name, kind in layout.types.items():
        table[name] = np.frombuffer(payload, kind, layout.length, offset)
        offset += layout.length * kind.itemsize
    return table
