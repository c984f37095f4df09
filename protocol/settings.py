"""The settings that several protocols share. Lengths and forces are in the run's own `units`.

A protocol's settings are a class that inherits the groups that it uses, and adds any of its own.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .chains import ChainSetting, Linker, WormLikeChain
from .fields import Control, Document, Index, Indices, Number, Positive

CALIBRATION, SIGNS_AND_NOISE, ANALYSIS, MOLECULE = GROUPS = (
    "Calibration",
    "Signs and noise",
    "Analysis",
    "The molecule and its handles",
)

# Sets from which a protocol makes up its `late_settings`.
OF_THE_MOLECULE = frozenset({"chain", "linker", "handles"})
OF_THE_VERDICT = frozenset(
    {"target_precision", "trust_calibration", "calibration_error", "filtered", "one_bead", "detector_noise", "seed"}
)
OF_THE_SELECTION = frozenset({"exclude", "restore", "molecule"})


class CommonSettings(Document):
    """Every protocol has these."""

    force_scale: Annotated[
        Positive,
        Control("Force scale", "Multiplies the force, to correct its calibration.", group=CALIBRATION, unit="×"),
    ] = 1.0
    force_offset: Annotated[
        Number,
        Control(
            "Force offset", "Subtracted from the force, after its sign and scale.", group=CALIBRATION, unit="{force}"
        ),
    ] = 0.0
    calibration_error: Annotated[
        Annotated[float, Field(strict=True, ge=0, le=0.3)] | None,
        Control(
            "Calibration error",
            "The relative standard error of the force's scale, such as 0.02 for 2%. It goes into the total interval.",
            group=CALIBRATION,
            blank="measured, or 0.05",
        ),
    ] = None
    force_sign: Annotated[
        Literal[1, -1],
        Control(
            "Force sign",
            "-1 where tension is recorded as negative.",
            group=SIGNS_AND_NOISE,
            blank="as recorded",
            choices={1: "1: tension is positive", -1: "−1: tension is negative"},
            everyday=True,
        ),
    ] = 1
    trap_sign: Annotated[
        Literal[1, -1],
        Control(
            "Trap sign",
            "-1 where the position counts down while pulling.",
            group=SIGNS_AND_NOISE,
            blank="as recorded",
            choices={1: "1: counts up", -1: "−1: counts down"},
            everyday=True,
        ),
    ] = 1
    detector_noise: Annotated[
        Positive | None,
        Control(
            "Detector noise",
            "The standard deviation of the position that the detector reads on a stuck bead.",
            group=SIGNS_AND_NOISE,
            unit="{length}",
            blank="none",
        ),
    ] = None
    filtered: Annotated[
        bool,
        Control(
            "Filtered",
            "The samples were averaged or low-pass filtered.",
            group=SIGNS_AND_NOISE,
            blank="as the file says",
        ),
    ] = False
    one_bead: Annotated[
        bool,
        Control(
            "One bead of two traps",
            "The force is one bead's in a dual trap, and not the differential force.",
            group=SIGNS_AND_NOISE,
        ),
    ] = False
    trust_calibration: Annotated[
        bool, Control("Trust calibration", "Accept a stiffness that the noise contradicts.", group=SIGNS_AND_NOISE)
    ] = False
    target_precision: Annotated[
        Positive, Control("Target precision", "The 95% half-width that counts as converged.", group=ANALYSIS, unit="kT")
    ] = 0.5
    exclude: Annotated[
        Indices,
        Control(
            "Exclude",
            "Pulls or other segments to leave out, counted from 0.",
            group=ANALYSIS,
            blank="none",
            example="3,17",
        ),
    ] = []
    restore: Annotated[
        Indices,
        Control(
            "Restore", "Segments to keep although a check left them out.", group=ANALYSIS, blank="none", example="3,17"
        ),
    ] = []
    seed: Annotated[Index, Control("Seed", "Seeds the bootstrap.", group=ANALYSIS)] = 0

    @model_validator(mode="after")
    def _excluded_or_restored(self) -> Self:
        if both := set(self.exclude) & set(self.restore):
            raise ValueError(f"pull {min(both)} is in both exclude and restore; remove it from one")
        return self


class RangeSettings(Document):
    """For a protocol in which the trap visits a span of positions."""

    range: Annotated[
        tuple[Number, Number] | None,
        Control(
            "Range",
            "The span of trap positions that is analysed.",
            group=ANALYSIS,
            unit="{length}",
            blank="automatic",
            example="270 470",
            everyday=True,
        ),
    ] = None

    @model_validator(mode="after")
    def _rising_range(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("range must be [low, high] with low below high")
        return self


class ProfileSettings(Document):
    """For a protocol that gives a profile along the extension."""

    bin_width: Annotated[
        Positive | None,
        Control(
            "Bin width", "The bins' width along the extension.", group=ANALYSIS, unit="{length}", blank="automatic"
        ),
    ] = None
    linker: Annotated[
        Linker | None,
        Control(
            "Linker",
            "Its blur is removed, to give the molecule's own profile.",
            group=MOLECULE,
            example="harmonic,stiffness=0.3",
            choices={"harmonic": "A spring", "wlc": "Worm-like chain", "measured": "Measured alone"},
        ),
    ] = None
    handles: Annotated[
        WormLikeChain | None,
        Control(
            "Handles",
            "Their mean stretch is subtracted from the profile.",
            group=MOLECULE,
            example="contour_length=340,persistence_length=50",
            choices={"wlc": "Worm-like chain"},
            without=["tolerance"],
        ),
    ] = None


class FoldingSettings(Document):
    """For a protocol that gives the folding free energy of one tether among several."""

    molecule: Annotated[
        Index | None,
        Control(
            "Molecule",
            "Which of the run's tethers to describe, counted from 0.",
            group=ANALYSIS,
            blank="automatic",
            misplaced="error",
        ),
    ] = None
    chain: Annotated[
        ChainSetting | None,
        Control(
            "Chain",
            "What unfolding releases. The folding free energy needs it.",
            group=MOLECULE,
            example="ssDNA,bases=44",
            choices={"ssDNA": "ssDNA", "ssRNA": "ssRNA", "protein": "Protein", None: "By its lengths"},
            everyday=True,
        ),
    ] = None
