"""A run's start document in the analysis's own units: nm (angles as given), kT and seconds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..protocol.messages import Start
from ..protocol.protocols import PROTOCOLS, Settings
from ..protocol.result import ResultUnits
from ..protocol.units import BOLTZMANN, FORCES
from .sharing import Shared

RESAMPLES = 200  # of every bootstrap


@dataclass(frozen=True)
class Setup(Shared):
    """Forces are in kT/nm and `stiffness` in kT/nm^2; multiply by `kt` to report them in pN."""

    start: Start
    length_factor: float
    force_factor: float
    kt: float
    stiffness: float | None
    range: tuple[float, float] | None
    bin_width: float | None
    period: float | None

    @classmethod
    def of(cls, start: Start) -> Self:
        length, force = start.units.length_factor, start.units.force_factor(start.temperature)
        settings = start.settings

        def in_nm(value: float) -> float:
            return float(f"{value * length:.15g}")  # 2.7e-7 m is 270 nm, not a hair more

        return cls(
            start=start,
            length_factor=length,
            force_factor=force,
            kt=1.0 if start.units.angular else BOLTZMANN * start.temperature,
            stiffness=start.stiffness * force / length if start.stiffness else None,
            range=(in_nm(settings.range[0]), in_nm(settings.range[1])) if settings.range else None,
            bin_width=in_nm(settings.bin_width) if settings.bin_width else None,
            period=in_nm(settings.period) if settings.period else None,
        )

    @property
    def settings(self) -> Settings:
        return self.start.settings

    @property
    def target(self) -> float:
        """The 95% half-width that counts as converged, in kT."""
        return self.settings.target_precision

    @property
    def from_simulation(self) -> bool:
        """Whether forces come as an energy per length, as in molecular dynamics, where no tether or bead is implied."""
        return self.start.units.force not in FORCES

    @property
    def reads_force(self) -> bool:
        """Whether the protocol makes any use of a force."""
        protocol = PROTOCOLS[self.start.protocol]
        return protocol.needs_force_unit or any("force" in channels for channels in protocol.channels)

    @property
    def detector_variance(self) -> float:
        """What the declared `detector_noise` adds to the variance of the force, in (kT/nm)^2."""
        return ((self.settings.detector_noise or 0.0) * self.length_factor * (self.stiffness or 0.0)) ** 2

    @property
    def units(self) -> ResultUnits:
        units = self.start.units
        if units.angular:
            return ResultUnits(length=units.length, force=f"kT/{units.length}", kt=self.kt)
        return ResultUnits(kt=self.kt)

    def rng(self) -> np.random.Generator:
        """A fresh generator, so that the same samples always give the same intervals."""
        return np.random.default_rng(self.settings.seed)


def round_width(width: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    decade = 10.0 ** np.floor(np.log10(width))
    nearest = min((1, 2, 5, 10), key=lambda step: abs(np.log(step * decade / width)))
    return float(f"{nearest * decade:.1g}")
