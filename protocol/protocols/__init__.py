"""Every protocol. Each module of this package declares one, as `PROTOCOL`, and no list of them is kept."""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import model_validator

from ..declaration import Protocol
from ..limits import MAX_BINS
from ..settings import CommonSettings, FoldingSettings, ProfileSettings, RangeSettings

DEFAULT_PROTOCOL = "pulling"

_declared = [import_module(f".{module.name}", __name__).PROTOCOL for module in pkgutil.iter_modules(__path__)]
PROTOCOLS: dict[str, Protocol] = {
    each.name: each for each in sorted(_declared, key=lambda each: (each.name != DEFAULT_PROTOCOL, each.name))
}

if TYPE_CHECKING:
    ProtocolName = str

    class _OfEveryProtocol(CommonSettings, RangeSettings, ProfileSettings, FoldingSettings):
        def __getattr__(self, own_setting: str) -> Any: ...

else:
    ProtocolName = Literal[tuple(PROTOCOLS)]

    class _OfEveryProtocol(*(each.settings for each in PROTOCOLS.values())):
        pass


class Settings(_OfEveryProtocol):
    """The settings of every protocol together. Every key is optional."""

    @model_validator(mode="after")
    def _few_enough_bins(self) -> Self:
        span = self.period or (self.range[1] - self.range[0] if self.range else 0.0)
        if self.bin_width and span / self.bin_width > MAX_BINS:
            raise ValueError(f"bin_width gives more than {MAX_BINS} bins; widen it, and check its unit")
        return self


def protocols_with(setting: str) -> list[str]:
    """The names of the protocols that use a setting."""
    return [name for name, protocol in PROTOCOLS.items() if setting in protocol.settings.model_fields]
