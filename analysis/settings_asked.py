"""The settings that each kind of finding asks for, in every protocol, so that a page can offer their fields."""

from ..protocol.findings import Finding

_BY_CODE = {
    "stiffness": ("stiffness_missing", "stiffness_mismatch", "trap_unknown", "no_extension", "linker_ignored"),
    "force_scale": ("stiffness_mismatch", "balance_mismatch", "crooks_mismatch"),
    "temperature": ("balance_mismatch", "crooks_mismatch"),
    "sample_rate": ("clock_mismatch", "no_clock"),
    "force_sign": ("coexistence_without_tension",),
    "force_offset": ("coexistence_without_tension",),
    "chain": ("chain_needed", "chain_mismatch"),
    "linker": ("linker_ignored", "linker_tolerance", "linker_too_soft"),
    "handles": ("handles_too_soft",),
    "molecule": ("several_molecules", "unknown_molecule"),
    "range": ("surface_contact", "incomplete_pull", "outside_range"),
    "bin_width": ("wide_bins",),
    "states": ("hidden_states", "too_many_states"),
}


def with_settings_asked(finding: Finding) -> Finding:
    """A finding that proposes a change, or names its own settings, stays as it is."""
    asked = [setting for setting, codes in _BY_CODE.items() if finding.code in codes]
    if finding.settings or finding.asks_for or not asked:
        return finding
    return finding.model_copy(update={"asks_for": asked})
