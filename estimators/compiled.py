"""Loops that numba turns into machine code, which it keeps on disk.

Importing numba takes half a second and 100 MB, so nothing does until a loop is first called. A loop is compiled
again for each new mix of argument types, so callers pass contiguous arrays and keep to one type for each argument.
Arguments go by position. No index is checked. A loop may call no other function of ours, and any constant that it
reads must be in its own file, since numba looks at that file alone to see whether the kept code is out of date.
"""

import logging
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

log = logging.getLogger("workscape")
_first_use = threading.RLock()  # two threads that import numba at once can hang for good
_REORDERING = {"contract", "reassoc", "arcp", "nsz"}  # the compiler may still not assume that there is no NaN
_COMPILING = (
    "Compiling the analysis for this machine, which takes a few seconds. "
    "That happens only once after Workscape is installed or upgraded."
)
_NO_FOLDER = (
    "There is no folder to keep the compiled analysis in, so every start compiles it again. "
    "Set NUMBA_CACHE_DIR to a folder that can be written."
)
NO_NUMBA = "numba has no build for this Python on this kind of machine; use Python 3.13"


def compiled(loop: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Where numba is not installed, the loop runs as plain Python."""
    return _on_first_call(loop, fastmath=False)


def compiled_with_reordering(loop: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """For a loop whose arithmetic may be done in any order."""
    return _on_first_call(loop, fastmath=_REORDERING)


def has_numba() -> bool:
    with _first_use:
        return _import_numba()


@cache
def _import_numba() -> bool:
    try:
        from numba.core import event
    except ImportError:
        log.warning("The analysis runs far more slowly than usual, because %s.", NO_NUMBA)
        return False

    class SaysWhyItWaits(event.Listener):
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"].py_func.__module__.startswith("workscape."):
                _say_once(_COMPILING)

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", SaysWhyItWaits())
    return True


def _on_first_call(loop: Callable[Arguments, Answer], fastmath: set[str] | bool) -> Callable[Arguments, Answer]:
    machine_code: Any = None

    @wraps(loop)
    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            with _first_use:
                machine_code = machine_code or _compile(loop, fastmath)
        return machine_code(*arguments)

    return cast("Callable[Arguments, Answer]", call)


def _compile(loop: Callable[..., Any], fastmath: set[str] | bool) -> Any:
    if not has_numba():
        return np.errstate(all="ignore")(loop)
    from numba import njit

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return njit(cache=True, **options)(loop)
    except RuntimeError:
        _say_once(_NO_FOLDER)
        return njit(**options)(loop)


@cache
def _say_once(message: str) -> None:
    log.warning(message)
