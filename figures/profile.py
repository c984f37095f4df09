"""The free-energy profile with its band, tilted by a force."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from ..protocol.estimate import Profile, Values
from ..protocol.result import Result
from .style import BLUE, INK, OTHERS, VERMILION, Figure, Json, axes, band, flagged, floats, line, padded, position_label
from .view import View, filled_profiles, measure, method_label

_UNDER_LOAD = 30.0  # kT from end to end, beyond which the slope hides the wells
_FEW_POINTS = 40
# Each of these lies along its own extension, so it shares no figure.
_DERIVED = {"molecule": "The molecule without its linkers", "handles_subtracted": "With the handles subtracted"}


class Tilt(BaseModel):
    """The force that the profile is tilted by, why that one, and a useful span for a slider, all in `unit`."""

    force: float
    reason: Literal["chosen", "coexistence force", "mean slope", "none"]
    low: float
    high: float
    unit: str


def tilt_of(result: Result, name: str, chosen: float | None) -> Tilt:
    """A molecule under load is tilted until its wells are level, unless a force is chosen."""
    profile, kt = result.profiles[name], result.units.kt or 1.0
    x, energy = floats(profile.x), floats(profile.energy)
    judged = _judged(profile)
    x, energy = x[judged], energy[judged]
    span = float(x[-1] - x[0]) or 1.0
    rise = float(energy[-1] - energy[0])
    loaded = abs(rise) > _UNDER_LOAD and result.units.length == "nm"
    level = result.landscape.coexistence_force.value if result.landscape else None
    if level is not None and _axis(result, name) != "trap" and (loaded or result.protocol == "pulling"):
        force, reason = level, "coexistence force"
    elif loaded:
        force, reason = rise / span * kt, "mean slope"
    else:
        force, reason = 0.0, "none"
    reach = 2 * max(float(np.ptp(energy - force / kt * x)), 1.0) / span * kt
    step = 10.0 ** np.floor(np.log10(reach))
    low, high = min(0.0, force - reach, chosen or 0.0), max(0.0, force + reach, chosen or 0.0)
    return Tilt(
        force=force if chosen is None else chosen,
        reason=reason if chosen is None else "chosen",
        low=float(np.floor(low / step) * step),
        high=float(np.ceil(high / step) * step),
        unit=result.units.force,
    )


def profile_figures(result: Result, view: View) -> list[Figure]:
    """The leading profile, then the best along each other coordinate."""
    leading = view.leading_profile(result)
    if leading is None:
        return []
    figures = [profile_figure(result, leading, view)]
    filled = [name for name in filled_profiles(result) if _axis(result, name) != _axis(result, leading)]
    for name in (name for name in _DERIVED if name in filled):
        figures.append(profile_figure(result, name, view).model_copy(update={"name": name, "title": _DERIVED[name]}))
    if along_trap := next((name for name in ("minh_adib", "jarzynski") if name in filled), None):
        figure = profile_figure(result, along_trap, View(unit=view.unit, tilt=0.0))
        figures.append(figure.model_copy(update={"name": "trap_profile", "title": "Free energy along the trap"}))
    return figures


def profile_figure(result: Result, name: str, view: View) -> Figure:
    """Zero is at the lowest point in view, which holds still while a live run's reference point moves about."""
    profile, axis = result.profiles[name], _axis(result, name)
    scale, unit = view.energy(result)
    tilt, inside = tilt_of(result, name, view.tilt), _in_view(result, name)
    slope = tilt.force / (result.units.kt or 1.0)
    lowest = (floats(profile.energy) - slope * floats(profile.x))[inside].min()

    def shown(x: list[float], energy: Values | np.ndarray) -> np.ndarray:
        return scale * (floats(energy) - slope * floats(x) - lowest)

    energy, low, high = (shown(profile.x, values) for values in (profile.energy, profile.low, profile.high))
    mode = "lines+markers" if len(profile.x) < _FEW_POINTS or _has_lone_point(energy) else "lines"
    data = [
        band(profile.x, low, high, BLUE, legendgroup=name),
        line(profile.x, energy, method_label(name), BLUE, width=3.5, mode=mode, legendgroup=name),
    ]
    overlays: dict[str, str] = {}
    others = [other for other in filled_profiles(result) if other != name and _axis(result, other) == axis]
    for (colour, dash), other in zip(OTHERS, others, strict=False):
        rival = result.profiles[other]
        doubted = rival.verdict not in ("converged", profile.verdict) or rival.verdict == "unreliable"
        overlays[other] = method_label(other) + (f" ({rival.verdict})" if doubted else "")
        values = shown(rival.x, _moved_onto(profile, rival.x, floats(rival.energy)))
        data.append(line(rival.x, values, overlays[other], colour, dash=dash, legendgroup=other, visible="legendonly"))
    if result.exact and (exact := getattr(result.exact, axis, None)) and exact.x:
        values = shown(exact.x, _moved_onto(profile, exact.x, floats(exact.energy)))
        data.append(line(exact.x, values, "Exact", INK, width=1.6, dash="dash", legendgroup="exact"))
        overlays["exact"] = "Exact"

    symbol, along = ("A", "z") if axis == "trap" else ("G", "x")
    quantity = f"{symbol} − F{along}" if tilt.force else f"Free energy {symbol}"
    layout = axes(position_label(result, axis), f"{quantity} ({unit})", showlegend=True)
    layout["xaxis"]["range"] = padded(floats(profile.x)[inside], 0.03)
    reach = max(float(energy[inside].max()), 2.0 * scale)  # a wild band may run off the figure; the curve may not
    layout["yaxis"]["range"] = padded(np.stack([energy, low, high])[:, inside].clip(-reach, 2 * reach))
    layout["annotations"] = _stamp(profile, tilt)
    if axis == "extension":
        layout["shapes"] = flagged(result, ("inconsistent_windows", "disconnected", "hysteresis"))
    caption = _caption(result, name, tilt)
    return Figure(
        name="profile", title="Free-energy profile", caption=caption, data=data, layout=layout, overlays=overlays
    )


def _stamp(profile: Profile, tilt: Tilt) -> list[Json]:
    """What a figure must still say once it is saved without its caption."""
    words = [f'<b><span style="color:{VERMILION}">Unreliable</span></b>'] if profile.verdict == "unreliable" else []
    words += [f"F = {measure(tilt.force, tilt.unit)}"] if tilt.force else []
    place = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 1, "yanchor": "top", "showarrow": False}
    return [place | {"text": "<br>".join(words)}] if words else []


def _axis(result: Result, name: str) -> str:
    return name if name in _DERIVED else result.profiles[name].coordinate


def _judged(profile: Profile) -> np.ndarray:
    """The known points of the profile's core, or all known points where the core has too few."""
    x, filled = floats(profile.x), np.isfinite(floats(profile.energy))
    low, high = profile.core or (-np.inf, np.inf)
    inside = filled & (x >= low) & (x <= high)
    return inside if inside.sum() > 1 else filled


def _has_lone_point(values: np.ndarray) -> bool:
    """Whether a line would leave out much of the curve, since it needs two neighbours."""
    filled = np.pad(np.isfinite(values), 1)
    return (filled[1:-1] & ~filled[:-2] & ~filled[2:]).sum() > 0.1 * filled.sum()


def _moved_onto(profile: Profile, x: list[float], energy: np.ndarray) -> np.ndarray:
    """A free energy is known up to a constant: choose it so that the median gap to `profile` is zero."""
    judged, order = _judged(profile), np.argsort(x)
    there = np.interp(floats(profile.x)[judged], floats(x)[order], energy[order], left=np.nan, right=np.nan)
    gaps = floats(profile.energy)[judged] - there
    gaps = gaps[np.isfinite(gaps)]
    return energy + np.median(gaps) if gaps.size else energy


def _in_view(result: Result, name: str) -> np.ndarray:
    """The core, closing in on the two wells of a pulled molecule, whose walls would dwarf them."""
    profile, landscape = result.profiles[name], result.landscape
    if landscape and result.protocol == "pulling" and _axis(result, landscape.profile) == _axis(result, name):
        low, high = padded(floats([landscape.folded.value, landscape.unfolded.value]), 0.7) or (0.0, 0.0)
        x = floats(profile.x)
        if (near := np.isfinite(floats(profile.energy)) & (x >= low) & (x <= high)).sum() > 4:
            return near
    return _judged(profile)


def _caption(result: Result, name: str, tilt: Tilt) -> str:
    profile = result.profiles[name]
    caption = f"{method_label(name)}, {profile.verdict}"
    if tilt.force:
        why = "" if tilt.reason == "chosen" else f", the {tilt.reason}"
        caption += f", tilted by F = {measure(tilt.force, tilt.unit)}{why}"
    if profile.reference is None or all(edge is None for edge in profile.low):
        return caption + ". There is too little data for a band."
    return caption + f". The band is the 95% interval relative to {measure(profile.reference, result.units.length)}."
