"""The free-energy profile with its band, tilted by a force."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from ..protocol.estimate import Profile, Values
from ..protocol.result import Result
from .display import display_of
from .numbers import WHOLE_SYSTEM
from .style import (
    BLUE,
    INK,
    OVERLAY_STYLES,
    VERMILION,
    Figure,
    Json,
    axes_layout,
    axis_range,
    band,
    finding_shading,
    floats,
    line,
    position_label,
)
from .view import View, filled_profiles, method_label, with_unit

_LOADED_RISE = 30.0  # kT from end to end, beyond which the slope hides the wells
_FEW_POINTS = 40  # a curve with fewer also gets markers
_LONE_SHARE = 0.1  # and so does one with more than this share of its points standing alone
_LEAST_HEIGHT = 2.0  # kT that the energy axis allows for, however flat the profile
_WELL_MARGIN = 0.7  # of the distance between the wells, shown beyond each
_FEWEST_IN_VIEW = 5  # points round the wells, for the view to close in on them
# Each of these lies along its own extension, so it shares no figure.
_DERIVED_TITLES = {"molecule": "The molecule without its linkers", "handles_subtracted": "With the handles subtracted"}

TiltReason = Literal["chosen", "coexistence force", "mean slope", "none"]


class Tilt(BaseModel):
    """The force that the profile is tilted by, why that one, and a useful span for a slider, all in `unit`."""

    force: float
    reason: TiltReason
    low: float
    high: float
    unit: str


def tilt_of(result: Result, name: str, chosen: float | None) -> Tilt:
    """A molecule under load is tilted until its wells are level, unless a force is chosen."""
    profile, kt = result.profiles[name], result.units.kt or 1.0
    core = _core_points(profile)
    x, energy = floats(profile.x)[core], floats(profile.energy)[core]
    span = float(x[-1] - x[0]) or 1.0
    force, reason = _default_tilt(result, name, rise=float(energy[-1] - energy[0]), span=span)

    # The slider reaches far enough to tip the tilted profile over either way, and ends on round numbers.
    height = max(float(np.ptp(energy - force / kt * x)), 1.0)
    reach = 2 * height / span * kt
    step = 10.0 ** np.floor(np.log10(reach))
    low = min(0.0, force - reach, chosen or 0.0)
    high = max(0.0, force + reach, chosen or 0.0)
    return Tilt(
        force=force if chosen is None else chosen,
        reason=reason if chosen is None else "chosen",
        low=float(np.floor(low / step) * step),
        high=float(np.ceil(high / step) * step),
        unit=result.units.force,
    )


def _default_tilt(result: Result, name: str, rise: float, span: float) -> tuple[float, TiltReason]:
    """The force (pN) and its reason, for a profile that climbs by `rise` (kT) over `span` (nm)."""
    if result.landscape and not result.landscape.tilted:
        return 0.0, "none"
    loaded = abs(rise) > _LOADED_RISE and result.units.length == "nm"
    coexistence_force = result.landscape.coexistence_force.value if result.landscape else None
    if coexistence_force is not None and axis_of(result, name) != "trap" and (loaded or display_of(result).under_load):
        return coexistence_force, "coexistence force"
    if loaded:
        return rise / span * (result.units.kt or 1.0), "mean slope"
    return 0.0, "none"


def profile_figures(result: Result, view: View) -> list[Figure]:
    """The leading profile, then the best along each other coordinate."""
    leading = view.leading_profile(result)
    if leading is None:
        return []
    figures = [profile_figure(result, leading, view)]
    elsewhere = [name for name in filled_profiles(result) if axis_of(result, name) != axis_of(result, leading)]
    for name, title in _DERIVED_TITLES.items():
        if name in elsewhere:
            figures.append(profile_figure(result, name, view).model_copy(update={"name": name, "title": title}))
    if along_trap := next((name for name in ("minh_adib", "jarzynski") if name in elsewhere), None):
        figure = profile_figure(result, along_trap, View(unit=view.unit, tilt=0.0))
        figures.append(figure.model_copy(update={"name": "trap_profile", "title": "Free energy along the trap"}))
    return figures


def profile_figure(result: Result, name: str, view: View) -> Figure:
    """Zero is at the lowest point in view, which holds still while a live run's reference point moves about."""
    profile, axis = result.profiles[name], axis_of(result, name)
    scale, unit = view.energy(result)
    tilt = tilt_of(result, name, view.tilt)
    inside = points_in_view(result, name)
    slope = tilt.force / (result.units.kt or 1.0)
    lowest = (floats(profile.energy) - slope * floats(profile.x))[inside].min()

    def shown(x: list[float], energy: Values | np.ndarray) -> np.ndarray:
        return scale * (floats(energy) - slope * floats(x) - lowest)

    energy, low, high = (shown(profile.x, values) for values in (profile.energy, profile.low, profile.high))
    mode = "lines+markers" if len(profile.x) < _FEW_POINTS or _has_many_lone_points(energy) else "lines"
    data = [
        band(profile.x, low, high, BLUE, legendgroup=name),
        line(profile.x, energy, method_label(name), BLUE, width=3.5, mode=mode, legendgroup=name),
    ]
    x_range = axis_range(floats(profile.x)[inside], margin=0.03)
    overlays: dict[str, str] = {}
    others = [other for other in filled_profiles(result) if other != name and axis_of(result, other) == axis]
    others = [other for other in others if _reaches_into(result.profiles[other], x_range)]
    for (colour, dash), other in zip(OVERLAY_STYLES, others, strict=False):
        other_profile = result.profiles[other]
        overlays[other] = _overlay_label(other, other_profile, profile)
        values = shown(other_profile.x, _shifted_to_match(profile, other_profile.x, floats(other_profile.energy)))
        data.append(
            line(other_profile.x, values, overlays[other], colour, dash=dash, legendgroup=other, visible="legendonly")
        )
    if result.exact and (exact := getattr(result.exact, axis, None)) and exact.x:
        values = shown(exact.x, _shifted_to_match(profile, exact.x, floats(exact.energy)))
        data.append(line(exact.x, values, "Exact", INK, width=1.6, dash="dash", legendgroup="exact"))
        overlays["exact"] = "Exact"

    layout = _layout(result, name, tilt, unit)
    layout["xaxis"]["range"] = x_range
    height = max(float(energy[inside].max()), _LEAST_HEIGHT * scale)
    curves = np.stack([energy, low, high])[:, inside]
    layout["yaxis"]["range"] = axis_range(curves.clip(-height, 2 * height))  # a wild band may run off the figure
    caption = _caption(result, name, tilt)
    return Figure(
        name="profile", title="Free-energy profile", caption=caption, data=data, layout=layout, overlays=overlays
    )


def _reaches_into(overlay: Profile, x_range: list[float] | None) -> bool:
    """One that lies elsewhere, as the stiff-spring profile does with a soft trap, would be a legend with no curve."""
    x = floats(overlay.x)[np.isfinite(floats(overlay.energy))]
    return x_range is None or int(((x >= x_range[0]) & (x <= x_range[1])).sum()) > 1


def _overlay_label(name: str, overlay: Profile, leading: Profile) -> str:
    """With its verdict, where that is a warning or is not the one that the caption gives."""
    if overlay.verdict == "unreliable" or overlay.verdict not in ("converged", leading.verdict):
        return f"{method_label(name)} ({overlay.verdict})"
    return method_label(name)


def _layout(result: Result, name: str, tilt: Tilt, unit: str) -> Json:
    axis = axis_of(result, name)
    symbol, along = ("A", "z") if axis == "trap" else ("G", "x")
    quantity = f"{symbol} − F{along}" if tilt.force else f"Free energy {symbol}"
    layout = axes_layout(position_label(result, axis), f"{quantity} ({unit})", showlegend=True)
    layout["annotations"] = _annotations(result.profiles[name], tilt)
    if axis == "extension":
        layout["shapes"] = finding_shading(result, ("inconsistent_windows", "disconnected", "hysteresis"))
    return layout


def _annotations(profile: Profile, tilt: Tilt) -> list[Json]:
    """What a figure must still say once it is saved without its caption."""
    words = [f'<b><span style="color:{VERMILION}">Unreliable</span></b>'] if profile.verdict == "unreliable" else []
    words += [f"F = {with_unit(tilt.force, tilt.unit)}"] if tilt.force else []
    place = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 1, "yanchor": "top", "showarrow": False}
    return [place | {"text": "<br>".join(words)}] if words else []


def axis_of(result: Result, name: str) -> str:
    return name if name in _DERIVED_TITLES else result.profiles[name].coordinate


def _core_points(profile: Profile) -> np.ndarray:
    """The known points of the profile's core, or all known points where the core has too few."""
    x, filled = floats(profile.x), np.isfinite(floats(profile.energy))
    low, high = profile.core or (-np.inf, np.inf)
    inside = filled & (x >= low) & (x <= high)
    return inside if inside.sum() > 1 else filled


def _has_many_lone_points(values: np.ndarray) -> bool:
    """Whether a line would leave out much of the curve, since it needs two neighbours."""
    filled = np.pad(np.isfinite(values), 1)
    lone = filled[1:-1] & ~filled[:-2] & ~filled[2:]
    return lone.sum() > _LONE_SHARE * filled.sum()


def _shifted_to_match(profile: Profile, x: list[float], energy: np.ndarray) -> np.ndarray:
    """A free energy is known up to a constant: choose it so that the median gap to `profile` is zero."""
    core, order = _core_points(profile), np.argsort(x)
    there = np.interp(floats(profile.x)[core], floats(x)[order], energy[order], left=np.nan, right=np.nan)
    gaps = floats(profile.energy)[core] - there
    gaps = gaps[np.isfinite(gaps)]
    return energy + np.median(gaps) if gaps.size else energy


def points_in_view(result: Result, name: str) -> np.ndarray:
    """The core, closing in on the two wells of a pulled molecule, whose walls would dwarf them."""
    profile, landscape = result.profiles[name], result.landscape
    if landscape and display_of(result).under_load and axis_of(result, landscape.profile) == axis_of(result, name):
        wells = floats([landscape.folded.value, landscape.unfolded.value])
        low, high = axis_range(wells, _WELL_MARGIN) or (0.0, 0.0)
        x = floats(profile.x)
        near = np.isfinite(floats(profile.energy)) & (x >= low) & (x <= high)
        if near.sum() >= _FEWEST_IN_VIEW:
            return near
    return _core_points(profile)


def _caption(result: Result, name: str, tilt: Tilt) -> str:
    profile = result.profiles[name]
    caption = f"{method_label(name)}, {profile.verdict}"
    if tilt.force:
        why = "" if tilt.reason == "chosen" else f", the {tilt.reason}"
        caption += f", tilted by F = {with_unit(tilt.force, tilt.unit)}{why}"
    if profile.coordinate == "trap":
        caption += f". This is the free energy of {WHOLE_SYSTEM}"
    if result.landscape and result.landscape.withheld and profile.coordinate == "extension":
        caption += ". The barrier is withheld, so do not read its height from this curve"
    if profile.reference is None or all(edge is None for edge in profile.low):
        return caption + ". There is too little data for a band."
    reference = with_unit(profile.reference, result.units.length)
    return caption + f". The band is the 95% interval relative to {reference}."
