"""Igor Pro waves (.ibw) and experiments (.pxp, .pxt), as Asylum Research's AFMs write them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.wording import say
from ..findings import COMMANDED_HEIGHT, UNIT_ASSUMED, Notes
from ..names import channels_mentioned, standard_unit, words_in
from ..options import Options
from ..source import NEWTON_PER_METRE, Calibration, Column, decoded, import_library
from .arrays import ArraySource
from .vectors import Vector, held, seconds_in, stated_unit, vectors_of

_MEASURED_HEIGHTS = ("zsnsr", "zsensor", "lvdt")
_COMMANDED_HEIGHTS = ("raw", "height")
_HEIGHTS = _MEASURED_HEIGHTS + _COMMANDED_HEIGHTS  # best first
_DEFLECTIONS = ("defl", "deflection")
_CURVE_AND_SIGNAL = re.compile(r"(.*\d{4})([A-Za-z]+)(_Ext|_Towd|_Ret|_Away)?")  # such as Image0012Defl_Ret
_SECTIONS = ("", "_Ext", "_Towd", "_Ret", "_Away")  # of an Asylum curve, in the order of time
_LARGEST = {"force": 1e-6, "trap": 1e-3, "extension": 1e-3}  # N and m; a detector's volts are far above these
_DWELL = "0"  # in the list of a curve's directions

_UNITS_CONTRADICTED = UNIT_ASSUMED.variant(
    seen="Names and sizes contradict the units, so the reading is {readings} (`--unit`).",
    fix="The time step may be wrong too, which would change only the speeds (`--sample-rate`).",
)


class IgorSource(ArraySource):
    def __init__(self, path: Path, notes: Notes, options: Options, packed: bool) -> None:
        self._relabelled: dict[str, str] = {}  # by a column's name, the unit that it was marked with in error
        self._has_dwell = False
        if packed:
            waves = sorted(_waves(_load_experiment(path), ""), key=_curves_in_order)
        else:
            wave = import_library("igor2.binarywave", path).load(str(path))["wave"]
            waves = [("", decoded(wave["wave_header"]["bname"]), wave)]
        found = [(name, self._vectors(folder, name, wave, alone=not packed)) for folder, name, wave in waves]
        vectors = [vector for _, each in found for vector in each]
        passed_over = [name for name, each in found if not each]
        format = "Igor experiment" if packed else "Igor wave"
        super().__init__(path, notes, options, format, vectors, passed_over=passed_over)

    def _vectors(self, folder: str, name: str, wave: Mapping[str, Any], alone: bool) -> list[Vector]:
        data, header = wave["wData"], wave["wave_header"]
        if data is None or data.dtype.kind not in "fiu" or data.size < 2:
            return []
        unit = decoded(wave.get("data_units") or b"".join(header["dataUnits"]))
        labels_by_axis = wave.get("labels") or [[], []]
        labels = [decoded(label) for label in labels_by_axis[1][1:]]  # an axis's first label is its own name
        if data.ndim == 1:
            group, signal = folder, name
            if match := _CURVE_AND_SIGNAL.fullmatch(name):
                group, signal = _in_folder(folder, match[1] + (match[3] or "")), match[2]
            column = self._column(signal, stated_unit(name, {"unit": unit}), data)
            vectors = [Vector(column, len(data), held(data), group, own_name=_in_folder(folder, name))]
        elif data.ndim == 2 and len(labels) == data.shape[1] and any(labels):
            group = "" if alone else _in_folder(folder, name)
            vectors = [
                Vector(self._labelled_column(label, unit or None, values), len(values), held(values), group)
                for label, values in zip(labels, data.T, strict=True)
            ]
        else:
            vectors = vectors_of(name, data, held(data), folder, unit or None)
        note = _parse_note(decoded(wave.get("note", b"")))
        self._has_dwell |= _DWELL in note.get("Direction", "").replace(" ", "").split(",")
        step, start = _clock(wave)
        calibration = _calibration(note)
        return [
            replace(vector, calibration=calibration, step=step if vector.length == len(data) else None, start=start)
            for vector in vectors
        ]

    def _labelled_column(self, label: str, unit: str | None, values: np.ndarray) -> Column:
        """A matrix has one unit for all its columns, which Asylum's labels overrule."""
        if label == "Force" and unit == "m" and np.nanmax(np.abs(values), initial=0) < _LARGEST["force"]:
            return Column(label, "N", sign=-1)
        return self._column(label, unit, values)

    def _column(self, name: str, unit: str | None, values: np.ndarray) -> Column:
        """Asylum's z rises towards the surface and its deflection is positive under a push: both are turned round."""
        if name == "Time":
            return Column(name, unit if unit and seconds_in(unit) else "s")
        if words_in(name)[-1:] in (["v"], ["volts"]):
            return Column(name, "V")
        if _signal(name) in _HEIGHTS:
            return Column(name, unit, sign=-1)
        if _signal(name) in _DEFLECTIONS:
            return Column(name, unit, sign=-1, deflection=True)
        channel = next(iter(channels_mentioned(name)), None)
        if channel and not standard_unit(unit or "") and np.nanmax(np.abs(values), initial=0) < _LARGEST[channel]:
            self._relabelled[name] = unit or "no unit"
            unit = "N" if channel == "force" else "m"
        return Column(name, unit)

    def suggest_columns(self, chosen: Mapping[str, int]) -> dict[str, int] | None:
        deflections = [index for index, column in enumerate(self.columns) if column.deflection]
        signals = [_signal(column.name) for column in self.columns]
        heights = [index for height in _HEIGHTS for index, signal in enumerate(signals) if signal == height]
        if len(deflections) != 1 or not heights:
            return None
        suggested = {"trap": heights[0], "force": deflections[0]}
        for index, signal in enumerate(signals):
            if signal in ("time", "segment"):
                suggested[signal] = index
        return suggested

    def calibration_for(self, chosen: Mapping[str, int]) -> Calibration:
        columns = {channel: self.columns[index] for channel, index in chosen.items()}
        if "trap" in columns and columns["trap"].sign < 0:
            self.notes.add("The height was turned round, so that the trap position rises away from the surface.")
            if _signal(columns["trap"].name) in _COMMANDED_HEIGHTS:
                self.notes.warn(COMMANDED_HEIGHT)
        if "force" in columns and not columns["force"].deflection:
            sign = "was turned round, to make tension positive" if columns["force"].sign < 0 else "is the wave's own"
            self.notes.add(say("The force's sign {sign} (`--force-sign`).", sign=sign))
        if self._has_dwell and "time" not in columns:
            self.notes.add("The curve has a dwell but no times, so the dwell was taken to have the pulls' sample rate.")
        self._note_relabelled(list(columns.values()))
        return super().calibration_for(chosen)

    def _note_relabelled(self, columns: list[Column]) -> None:
        readings = [
            f"{column.name} (marked {marked}) in {column.unit}"
            for column in columns
            for name, marked in self._relabelled.items()
            if column.name.endswith(name) and column.unit in ("N", "m")
        ]
        if readings:
            self.notes.warn(_UNITS_CONTRADICTED, readings=" and ".join(readings))


def _signal(name: str) -> str:
    """What Asylum's software calls a wave, without the curve's name, in lower case."""
    last = name.rpartition("/")[2]
    if match := _CURVE_AND_SIGNAL.fullmatch(last):
        return match[2].casefold()
    words = words_in(last)
    if last.casefold().endswith("zsnsr"):
        return "zsnsr"
    if words[-1:] == ["defl"] or (words[-1:] == ["lvdt"] and words[-2:-1] not in (["x"], ["y"])):
        return words[-1]
    return last.casefold()


def _in_folder(folder: str, name: str) -> str:
    return f"{folder}/{name}" if folder else name


def _clock(wave: Mapping[str, Any]) -> tuple[float | None, float]:
    """The step and start of a wave's rows in s. The step is None unless they are scaled as a time."""
    header = wave["wave_header"]
    if "sfA" in header:  # version 5 of the format
        step, start, unit = header["sfA"][0], header["sfB"][0], b"".join(header["dimUnits"][0])
        unit = unit or wave["dimension_units"][: wave["bin_header"]["dimEUnitsSize"][0]]
    else:
        step, start, unit = header["hsA"], header["hsB"], b"".join(header["xUnits"])
    seconds = seconds_in(decoded(unit))
    if not seconds or not 0 < step < np.inf or (step == 1 and not unit):  # 1 is Igor's default
        return None, 0.0
    return float(step * seconds), float(start * seconds)


def _calibration(note: Mapping[str, str]) -> Calibration:
    calibration = Calibration()
    for key in ("SpringConstant", "K"):
        calibration.set_if_valid("stiffness", note.get(key), f"{key} in the wave's note", scale=NEWTON_PER_METRE)
    calibration.set_if_valid("temperature", note.get("ThermalTemperature"), "ThermalTemperature in the wave's note")
    return calibration


def _parse_note(note: str) -> dict[str, str]:
    """A wave's note is a list of `key: value` or `key=value`."""
    entries = [re.split("[:=]", entry, maxsplit=1) for entry in re.split("[\r\n;]", note)]
    return {entry[0].strip(): entry[-1] for entry in entries}


def _load_experiment(path: Path) -> Mapping[Any, Any]:
    """An experiment's root folder. igor2 must be told the byte order of an old Macintosh's file."""
    with path.open("rb") as file:
        record_type = file.read(2)  # a small number, but for its highest bit
    is_big_endian = record_type[-1] and not record_type[0] & 0x7F
    load = import_library("igor2.packed", path).load
    return load(str(path), initial_byte_order=">" if is_big_endian else "<")[1]["root"]


def _waves(folder: Mapping[Any, Any], path: str) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Each wave, after its folder and its name."""
    for name, item in folder.items():
        if isinstance(item, Mapping):
            yield from _waves(item, _in_folder(path, decoded(name)))
        elif hasattr(item, "wave"):
            yield path, decoded(name), item.wave["wave"]


def _curves_in_order(entry: tuple[str, str, Any]) -> tuple[str, int]:
    """Asylum's curves by number and section. Other waves keep their order, ahead of those."""
    match = _CURVE_AND_SIGNAL.fullmatch(entry[1])
    return (match[1], _SECTIONS.index(match[3] or "")) if match else ("", 0)
