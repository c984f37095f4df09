"""Checkpoints and results on disk. They only save time: anything amiss with one, and the messages are replayed."""

import hashlib
import logging
import pickle
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
import scipy
from zlib_ng.zlib_ng import crc32

from ..store.catalogue import CACHE_FOLDER
from ..store.record import Record

log = logging.getLogger("workscape")
# The code whose objects are in the files: whole packages of workscape, and modules beside this one.
_PICKLED_PACKAGES = ("analysis", "estimators", "protocol")
_PICKLED_MODULES = ("follower", "exchange")
_OWN_MODULES = (
    *(f"workscape.{name}." for name in _PICKLED_PACKAGES),
    *(f"{__package__}.{name}." for name in _PICKLED_MODULES),
)
_SIGNATURE_BYTES = hashlib.sha256().digest_size
_BYTES_AT_ONCE = 1 << 18
_ALLOWED_NAMES = {
    "builtins": {"bytearray", "complex", "dict", "float", "frozenset", "int", "list", "range", "set", "slice"},
    "collections": {"Counter", "OrderedDict", "defaultdict", "deque"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
}


class _Unpickler(pickle.Unpickler):
    """Builds arrays, containers and the analysis's own classes, and calls nothing else."""

    def find_class(self, module_name: str, global_name: str, /) -> Any:
        if global_name in _ALLOWED_NAMES.get(module_name, ()):
            return super().find_class(module_name, global_name)
        if f"{module_name}.".startswith(_OWN_MODULES) and "." not in global_name:
            found = super().find_class(module_name, global_name)
            if isinstance(found, type) and found.__module__ == module_name:
                return found
        raise pickle.UnpicklingError(f"{module_name}.{global_name} has no place in a checkpoint")


def _code_digest() -> bytes:
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__} {pydantic.VERSION}".encode())
    sources = [Path(__file__).with_name(f"{name}.py") for name in _PICKLED_MODULES]
    for name in _PICKLED_PACKAGES:
        sources += sorted(Path(import_module(f"...{name}", __package__).__path__[0]).rglob("*.py"))
    for source in sources:
        digest.update(source.read_bytes())
    return digest.digest()


class DiskCache:
    """A file is valid for one version of the analysis code, and for what one run holds: its settings and messages.

    A checkpoint covers only some of the messages, and may suit other settings too, so its user must check both.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder / CACHE_FOLDER
        self._code = _code_digest()

    def _signature(self, record: Record, kind: str, checksum: int) -> bytes:
        content = "" if kind == "checkpoint" else f"{record.revision} {record.start_digest} {record.digest}"
        run = f"{record.key} {record.file} {content} {checksum}"
        return hashlib.sha256(self._code + run.encode()).digest()

    def save(self, record: Record, kind: str, value: object) -> None:
        partial = self._folder / f"{record.id}.partial"
        try:
            body = pickle.dumps(value, protocol=4)  # protocol 5 would bring arrays back read-only
            self._folder.mkdir(exist_ok=True)
            with partial.open("wb") as file:
                file.write(self._signature(record, kind, crc32(body)))
                file.write(body)
            partial.replace(partial.with_suffix(f".{kind}"))
        except Exception as error:
            log.info("The %s of %s was not saved: %s", kind, "/".join(record.key), error)
            self.forget(record.id, "partial")

    def load(self, record: Record, kind: str) -> Any:
        """None unless there is a sound one."""
        try:
            with (self._folder / f"{record.id}.{kind}").open("rb") as file:
                signature, checksum = file.read(_SIGNATURE_BYTES), 0
                while piece := file.read(_BYTES_AT_ONCE):  # read twice, since fresh memory for all of it is slower
                    checksum = crc32(piece, checksum)
                file.seek(_SIGNATURE_BYTES)
                return _Unpickler(file).load() if signature == self._signature(record, kind, checksum) else None
        except FileNotFoundError:
            return None
        except Exception as error:
            log.warning("The %s of %s is of no use (%s), so it is replayed.", kind, "/".join(record.key), error)
            return None

    def forget(self, run: int, *kinds: str) -> None:
        for kind in kinds:
            with suppress(OSError):
                (self._folder / f"{run}.{kind}").unlink()
