"""MATLAB's .mat files: versions 4 to 7, which SciPy loads whole, and 7.3, which is HDF5."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...protocol.wording import say
from ..findings import SKIPPED_GROUPS, Notes
from ..names import channel_named, split_heading
from ..options import Options
from ..source import Column, ReadError, import_library
from .arrays import ArraySource
from .vectors import NUMERIC_KINDS, Loader, Vector, held, line_loaders, listed, property_text, vectors_of

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")
_MOST_AXES = 3  # a channel's matrix with more lines than x, y and z holds a pull in each
_OBJECT_FIX = "save plain arrays or a struct instead, as table2struct(T, 'ToScalar', true) gives"

Place = tuple[str | int, ...]
"""The variable's name, then field names and positions from 1."""

_OBJECTS_SKIPPED = SKIPPED_GROUPS.variant(seen="{what}; if it has samples, {remedy}.")


class _Item(NamedTuple):
    """What lies at the bottom of cells and structs. Only numbers have an `array`."""

    place: Place
    array: Any = None
    load: Loader | None = None
    is_object: bool = False

    @property
    def name(self) -> str:
        return "/".join(map(str, self.place))


def open_matlab(path: Path, notes: Notes, options: Options) -> ArraySource:
    from scipy.io import loadmat

    with path.open("rb") as file:
        variables = loadmat(file)
    items = [
        item for name, value in variables.items() if not name.startswith("__") for item in _loaded_items((name,), value)
    ]
    return _as_source(path, notes, options, "MATLAB", items, nullcontext)


def open_matlab_hdf5(path: Path, notes: Notes, options: Options) -> ArraySource:
    open_file = partial(import_library("h5py", path).File, path, "r")
    with open_file() as file:
        items = [item for name in file if not name.startswith("#") for item in _stored_items((name,), file[name])]
        return _as_source(path, notes, options, "MATLAB 7.3", items, open_file)


def _loaded_items(place: Place, value: Any) -> Iterator[_Item]:
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque):  # SciPy keeps such a variable's name inside it
        own_name = property_text(value[0][0])
        yield _Item((own_name,) if own_name else place, is_object=True)
    elif isinstance(value, MatlabObject):
        yield _Item(place, is_object=True)
    elif not isinstance(value, np.ndarray):
        yield _Item(place)
    elif value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                yield from _loaded_items((*place, number, field) if value.size > 1 else (*place, field), record[field])
    elif value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _loaded_items((*place, number), cell)
    else:
        yield _Item(place, value, held(value))


def _stored_items(place: Place, node: Any) -> Iterator[_Item]:
    """A struct is a group. A cell, or a field of an array of structs, is a dataset of references."""
    kind = property_text(node.attrs.get("MATLAB_class", ""))
    if "MATLAB_object_decode" in node.attrs:
        yield _Item(place, is_object=True)
    elif "MATLAB_sparse" in node.attrs or "MATLAB_empty" in node.attrs:
        yield _Item(place)
    elif not hasattr(node, "dtype"):
        for field in node:
            yield from _stored_items((*place, field), node[field])
    elif node.dtype.kind == "O":
        for number, reference in enumerate(node[()].ravel(), 1):
            inner = (*place, number) if kind == "cell" else (*place[:-1], number, place[-1])
            yield from _stored_items(inner, node.file[reference])
    elif not kind or kind.startswith(_NUMERIC_CLASSES):
        yield _Item(place, node, lambda file, index, name=node.name: file[name][index])
    else:
        yield _Item(place)


def _vectors(item: _Item) -> list[Vector]:
    """The last name in an item's place is the column's, and the rest is its group: force{3} is force in group 3."""
    if item.load is None or item.array.dtype.kind not in NUMERIC_KINDS:
        return []
    last = max(index for index, step in enumerate(item.place) if isinstance(step, str))
    name, folders = str(item.place[last]), [str(step) for index, step in enumerate(item.place) if index != last]
    shape = item.array.shape
    if len(shape) == 2 and min(shape) > _MOST_AXES and channel_named(name):
        return [
            Vector(Column(name, split_heading(name)[1]), max(shape), line, "/".join([*folders, str(number)]))
            for number, line in enumerate(line_loaders(shape, item.load), 1)
        ]
    return vectors_of(name, item.array, item.load, "/".join(folders))


def _as_source(
    path: Path, notes: Notes, options: Options, format: str, items: list[_Item], open_file: Any
) -> ArraySource:
    found = [(item, _vectors(item)) for item in items]
    vectors = [vector for _, each in found for vector in each]
    if objects := [item.name for item in items if item.is_object]:
        template = "{file} holds {objects} as a table or another object, which only MATLAB can read"
        cause = say(template, file=path.name, objects=listed(objects))
        if not vectors:
            raise ReadError(f"{cause}; {_OBJECT_FIX}")
        notes.warn(_OBJECTS_SKIPPED, what=cause, remedy=say(_OBJECT_FIX))
    passed_over = [item.name for item, each in found if not each and not item.is_object]
    return ArraySource(path, notes, options, format, vectors, passed_over=passed_over, open_file=open_file)
