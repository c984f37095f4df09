"""Publishers for acquisition programs, and a client for notebooks.

Each name is imported when first used, so that a publisher loads neither the HTTP client nor the plots.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .async_publisher import AsyncPublisher
    from .connection import ServiceError
    from .errors import OutboxFull, PublishError, Refused, Undelivered
    from .live import NotConverged
    from .notebook import Client, Run
    from .publisher import Publisher
    from .results import Profile, Result

__all__ = [
    "AsyncPublisher",
    "Client",
    "NotConverged",
    "OutboxFull",
    "Profile",
    "PublishError",
    "Publisher",
    "Refused",
    "Result",
    "Run",
    "ServiceError",
    "Undelivered",
]

_MODULES = {
    "async_publisher": ("AsyncPublisher",),
    "connection": ("ServiceError",),
    "errors": ("OutboxFull", "PublishError", "Refused", "Undelivered"),
    "live": ("NotConverged",),
    "notebook": ("Client", "Run"),
    "publisher": ("Publisher",),
    "results": ("Profile", "Result"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
