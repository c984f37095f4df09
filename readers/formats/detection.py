"""Which reader a file gets."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ...protocol.export import MAGIC
from ..findings import Notes
from ..options import Options
from ..source import ReadError, Source
from ..text.encoding import FileLines
from .hdf5 import open_hdf5
from .igor import IgorSource
from .jpk import JpkSource
from .matlab import open_matlab, open_matlab_hdf5
from .numpy_files import open_npy, open_npz
from .tdms import open_tdms
from .text import TextSource
from .workbook import open_workbook

_HEAD = 128  # bytes that are enough to tell a format
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512  # bytes
_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"TDSm": "tdms",
    b"TDSh": "tdms_index",
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"MATLAB 5.0 MAT-file": "mat",
    b"MATLAB 7.3 MAT-file": "mat73",
    b"\\*Force file list": "nanoscope",
    b"\\*File list": "nanoscope",
    b"\\*EC File list": "nanoscope",
    b"CDF\x01": "netcdf3",
    b"CDF\x02": "netcdf3",
    b"PAR1": "parquet",
    b"II*\x00": "image",
    b"MM\x00*": "image",
    b"\x89PNG": "image",
    b"\xff\xd8\xff": "image",
}
SUFFIXES = {".ibw": "ibw", ".bwav": "ibw", ".pxp": "pxp", ".pxt": "pxp", ".ardf": "ardf"}
"""The formats that have no signature."""
_UNREADABLE = {
    "zip": "an archive; unpack it",
    "xls": "an old workbook; save it as .xlsx or .csv",
    "tdms_index": "the index of a TDMS file, with no samples; name the .tdms file beside it",
    "nanoscope": "a Bruker Nanoscope file, which cannot be read; export the curve as text from NanoScope Analysis",
    "ardf": "an Asylum ARDF map, which cannot be read; save its curves as .ibw files",
    "netcdf3": "a classic netCDF file, which cannot be read; save it as netCDF-4, as nccopy -k nc4 does",
    "parquet": "a Parquet table, which cannot be read; save it as .csv",
    "image": "an image, with no force curve; name the file of the curves",
}


@contextmanager
def as_read_error(path: Path) -> Iterator[None]:
    """A damaged file makes a format's library raise almost anything, so all of it becomes a `ReadError`."""
    try:
        yield
    except ReadError:
        raise
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) and error.filename else str(error)[:200]
        raise ReadError(f"{path} cannot be read ({cause or type(error).__name__}); check that it is whole") from error


def detect_format(path: Path) -> str:
    """The format, by the file's first bytes where it has a signature, so that a wrong suffix does no harm."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
        kind = next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), None)
        if kind is None and _is_hdf5(file, path.stat().st_size):
            return "hdf5"
    if kind == "zip":
        return _archive_format(path)
    if kind is None and path.suffix.lower() == ".mat" and b"\0" in head[:4]:  # version 4; other .mat files are text
        return "mat"
    return kind or SUFFIXES.get(path.suffix.lower(), "text")


def is_export(path: Path) -> bool:
    """Whether the file is a run that the service exported."""
    with as_read_error(path), path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def _is_hdf5(file: BinaryIO, size: int) -> bool:
    """HDF5's signature may follow a user block, whose size is a power of two."""
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(len(_HDF5)) == _HDF5:
            return True
        offset = max(_SMALLEST_USER_BLOCK, 2 * offset)
    return False


def _archive_format(path: Path) -> str:
    """Several formats are zip archives, which their members tell apart."""
    if not zipfile.is_zipfile(path):
        raise ReadError(
            f"{path} cannot be read: it begins as a zip archive, such as a JPK file or a workbook, but is cut short; "
            "copy it again"
        )
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "header.properties" in names:
        return "jpk"
    if "xl/workbook.xml" in names:
        return "xlsx"
    if all(name.endswith(".npy") for name in names):
        return "npz"
    return "zip"


def open_source(path: Path, notes: Notes, options: Options, wait: Callable[[], bool] | None = None) -> Source:
    """`wait` lets a text file be followed as it grows."""
    openers: dict[str, Callable[[], Source]] = {
        "text": lambda: TextSource(
            path, notes, options, FileLines(path, options.encoding), FileLines(path, options.encoding, wait)
        ),
        "xlsx": lambda: open_workbook(path, notes, options),
        "npy": lambda: open_npy(path, notes, options),
        "npz": lambda: open_npz(path, notes, options),
        "hdf5": lambda: open_hdf5(path, notes, options),
        "mat": lambda: open_matlab(path, notes, options),
        "mat73": lambda: open_matlab_hdf5(path, notes, options),
        "tdms": lambda: open_tdms(path, notes, options),
        "ibw": lambda: IgorSource(path, notes, options, packed=False),
        "pxp": lambda: IgorSource(path, notes, options, packed=True),
        "jpk": lambda: JpkSource(path, notes, options),
    }
    with as_read_error(path):
        if not path.stat().st_size:
            raise ReadError(f"{path} is empty")
        if (kind := detect_format(path)) in _UNREADABLE:
            raise ReadError(f"{path.name} is {_UNREADABLE[kind]}")
        source = openers[kind]()
    if not source.columns:
        raise ReadError(f"{path.name} holds no columns of numbers")
    return source
