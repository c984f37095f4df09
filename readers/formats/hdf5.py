"""HDF5: the layouts of Bluelake and afmformats, or any file of plain datasets, which netCDF-4 is too."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...protocol.wording import say
from ..findings import COMMANDED_HEIGHT, Notes
from ..options import Options
from ..source import NEWTON_PER_METRE, Calibration, Column, Source, import_library
from .arrays import ArraySource
from .bluelake import BluelakeSource
from .vectors import Loader, Vector, property_text, stated_unit, vectors_of

_EMPTY_DIMENSION = "This is a netCDF dimension but not a netCDF variable"  # such a dataset holds only zeros
_MARKS_OF_MISSING = ("_FillValue", "missing_value")
_AFMFORMATS_CHANNELS = {  # best first
    "force": "force",
    "height (measured)": "trap",
    "height (piezo)": "trap",
    "time": "time",
    "segment": "segment",
}


def open_hdf5(path: Path, notes: Notes, options: Options) -> Source:
    h5py = import_library("h5py", path)
    open_file = partial(h5py.File, path, "r")
    with open_file() as file:
        datasets: dict[str, Any] = {}

        def collect(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                datasets[name] = item

        file.visititems(collect)
        if "Bluelake version" in file.attrs:
            return BluelakeSource(path, notes, options, file, datasets)
        found = {name: _vectors(name, datasets[name], notes) for name in _in_order(datasets)}
        vectors = [vector for each in found.values() for vector in each]
        if property_text(file.attrs.get("software")) == "afmformats":
            return AfmformatsSource(path, notes, options, file, vectors, open_file)
    passed_over = [name for name, each in found.items() if not each]
    return ArraySource(path, notes, options, "HDF5", vectors, passed_over=passed_over, open_file=open_file)


def _in_order(datasets: Mapping[str, Any]) -> list[str]:
    """The group pull2 comes before pull10. A dataset of records counts as a group."""

    def key(name: str) -> list[str]:
        steps = name.split("/")
        groups = len(steps) if datasets[name].dtype.names else len(steps) - 1
        return [re.sub(r"\d+", lambda number: number[0].zfill(20), step) for step in steps[:groups]] + steps[groups:]

    return sorted(datasets, key=key)


def _vectors(name: str, dataset: Any, notes: Notes) -> list[Vector]:
    attributes = dataset.attrs
    if property_text(attributes.get("NAME")).startswith(_EMPTY_DIMENSION):
        return []
    group, _, last = name.rpartition("/")
    unit = stated_unit(last, attributes)
    return vectors_of(last, dataset, _loader(name, dataset, notes), group, unit)


def _loader(name: str, dataset: Any, notes: Notes) -> Loader:
    """A loader that undoes netCDF's packing into whole numbers, and its marks for missing values."""
    attributes = dataset.attrs
    if dataset.dtype.kind not in "fiu":
        return lambda file, index: file[name][index]
    scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
    offset = float(np.ravel(attributes.get("add_offset", 0))[0])
    missing = [mark for key in _MARKS_OF_MISSING for mark in np.ravel(attributes.get(key, []))]
    is_packed = (scale, offset) != (1, 0)
    if is_packed:
        notes.add(f"{name!r} was unpacked with its scale_factor of {scale:g} and add_offset of {offset:g}.")

    def load(file: Any, index: Any) -> np.ndarray:
        stored = file[name][index]
        values = stored.astype(float) * scale + offset if is_packed else stored
        if (is_missing := np.isin(stored, missing)).any():
            notes.add(f"{name!r} marks some samples as missing; they keep their places as invalid samples.")
            return np.where(is_missing, np.nan, values)
        return values

    return load


class AfmformatsSource(ArraySource):
    """An export of the afmformats library: a group for each curve, in which a push is a positive force."""

    def __init__(
        self,
        path: Path,
        notes: Notes,
        options: Options,
        file: Any,
        vectors: Sequence[Vector],
        open_file: Callable[[], Any],
    ) -> None:
        vectors = [_in_our_terms(vector, file[vector.group or "/"].attrs) for vector in vectors]
        super().__init__(path, notes, options, "afmformats HDF5", vectors, open_file=open_file)

    def suggest_columns(self, chosen: Mapping[str, int]) -> dict[str, int]:
        """The columns come from the same curve as any column that is chosen already."""
        places = [column.name.rpartition("/") for column in self.columns]
        curve = places[min(chosen.values(), default=0)][0]
        positions = {name: index for index, (group, _, name) in enumerate(places) if group == curve}
        return {
            channel: positions[name] for name, channel in reversed(_AFMFORMATS_CHANNELS.items()) if name in positions
        }

    def calibration_for(self, chosen: Mapping[str, int]) -> Calibration:
        if "trap" in chosen and self.columns[chosen["trap"]].name.endswith("(piezo)"):
            self.notes.warn(COMMANDED_HEIGHT)
        if "force" in chosen and (column := self.columns[chosen["force"]]).sign < 0 and not column.deflection:
            self.notes.add(say("The force's sign was turned round, so that tension is positive (`--force-sign`)."))
        return super().calibration_for(chosen)


def _in_our_terms(vector: Vector, curve: Mapping[str, Any]) -> Vector:
    """The force becomes a deflection, so that another spring constant rescales it."""
    calibration = Calibration()
    calibration.set_if_valid("stiffness", curve.get("spring constant"), "the spring constant", scale=NEWTON_PER_METRE)
    if curve.get("rate approach") == curve.get("rate retract"):
        calibration.set_if_valid("sample_rate", curve.get("rate approach"), "the curve's rate")
    name, unit = vector.column.name, vector.column.unit
    if name != "force":
        return replace(vector, calibration=calibration)
    if not calibration.stiffness or unit != "N":
        return replace(vector, column=Column(name, unit, sign=-1), calibration=calibration)
    spring_constant = calibration.stiffness / NEWTON_PER_METRE
    return replace(
        vector,
        column=Column(name, "m", sign=-1, deflection=True),
        load=lambda file, rows: vector.load(file, rows) / spring_constant,
        calibration=calibration,
    )
