"""The findings and advice that more than one protocol gives. Each protocol words them with `variant`.

A code that only one protocol gives is declared beside the check that finds it.
"""

from .findings import AdviceType, FindingType

IMPOSSIBLE_SCALE = FindingType(
    "impossible_scale",
    cause="units",
    severity="error",
    meaning="No tether in this trap could give these numbers. Check each unit, and which column is which.",
)
SWAPPED_COLUMNS = FindingType(
    "swapped_columns",
    cause="columns",
    severity="error",
    meaning="A column seems to hold another quantity. Look at the columns with `workscape inspect`, and name them.",
)
FORCE_SIGN = FindingType(
    "force_sign",
    cause="force_sign",
    severity="error",
    meaning="Tension reads negative, but a tether can only pull. Set `force_sign`.",
)
TRAP_SIGN = FindingType(
    "trap_sign", cause="trap_sign", severity="error", meaning="The position counts down while pulling. Set `trap_sign`."
)
CLOCK_MISMATCH = FindingType(
    "clock_mismatch",
    cause="units",
    severity="error",
    asks_for=["sample_rate"],
    meaning="The `time` channel and `sample_rate` disagree by over 5%. Correct the rate, or the unit of time.",
)
PERIOD_MISSING = FindingType(
    "period_missing",
    cause="missing_input",
    severity="warning",
    meaning="The coordinate is an angle, but it is not treated as going round. Set `period`.",
)
MISSING_CHANNEL = FindingType(
    "missing_channel",
    cause="missing_input",
    severity="warning",
    meaning="Some samples lack a channel that the protocol needs. Give the stiffness, if that supplies it.",
)
RUN_NAME_REUSED = FindingType(
    "run_name_reused",
    cause="publisher",
    severity="warning",
    meaning="Some samples may be those of a second publisher. Give each run a new name.",
)
STIFFNESS_MISMATCH = FindingType(
    "stiffness_mismatch",
    cause="calibration",
    severity="warning",
    asks_for=["stiffness", "force_scale"],
    meaning="The data contradict the stated stiffness. If you correct it, set `force_scale` to the same factor.",
)
STIFFNESS_MISSING = FindingType(
    "stiffness_missing",
    cause="missing_input",
    severity="info",
    asks_for=["stiffness"],
    meaning="With no stiffness, pulls give no profile along the extension, and a window gives nothing.",
)
DRIFT = FindingType(
    "drift",
    cause="drift",
    severity="warning",
    meaning="The baseline or the profile moves during the run. Let the instrument settle.",
)
FORCE_FEEDBACK = FindingType(
    "force_feedback",
    cause="feedback",
    severity="warning",
    meaning="The trap follows the bead, so these are neither pulls nor windows. Use the protocol `hopping`.",
)
DATA_GAP = FindingType(
    "data_gap",
    cause="bad_samples",
    severity="warning",
    seen="Messages are missing in {gaps:# place}.",
    fix="Resend them, and the run is analysed again.",
    meaning="Messages are missing, and a pull or release that they cut is left out. Resend them.",
)
INVALID_SAMPLES = FindingType(
    "invalid_samples",
    cause="bad_samples",
    severity="warning",
    meaning="A sample is not a number, or is wildly out of scale. Its pull or release is left out, but a window or "
    "hold loses only that sample. Check the detector and the units.",
)
STUCK_SENSOR = FindingType(
    "stuck_sensor",
    cause="stuck_sensor",
    severity="warning",
    meaning="The detector repeats one value, and that part is left out. It may be saturated or frozen.",
)
EXCLUDED_BY_USER = FindingType(
    "excluded_by_user",
    cause="setting",
    severity="info",
    meaning="Your setting `exclude` leaves these out. Report how many, and why.",
)
OUTSIDE_RANGE = FindingType(
    "outside_range",
    cause="range",
    severity="info",
    asks_for=["range"],
    meaning="Windows or releases lie outside `range`. Widen it to use them.",
)
NO_TETHER = FindingType(
    "no_tether",
    cause="tether",
    severity="warning",
    meaning="The force or the profile is flat, as a free bead's is. That is usual while fishing for a molecule.",
)
TETHER_LOST = FindingType(
    "tether_lost",
    cause="tether",
    severity="warning",
    meaning="The tether broke, and what came before is kept. Catch a new molecule.",
)
SEVERAL_MOLECULES = FindingType(
    "several_molecules",
    cause="several_molecules",
    severity="info",
    asks_for=["molecule"],
    meaning="The run holds several molecules, and the result describes one. Set `molecule` to see another.",
)
POOR_OVERLAP = FindingType(
    "poor_overlap",
    cause="too_few_data",
    severity="warning",
    meaning="Forward and reverse work, or two neighbouring windows, have too little in common. Pull more slowly, or "
    "add a window between them.",
)
DISCONNECTED = FindingType(
    "disconnected",
    cause="range",
    severity="warning",
    meaning="The windows or clamps leave a gap that the profile cannot cross. Add one where the advice says.",
)

STOP = AdviceType("stop", "You can stop, because the leading number has converged.")
FIX_CALIBRATION = AdviceType(
    "fix_calibration", "Put the calibration right. For pulls, this also covers units, signs and columns."
)
FIX_SCALE = AdviceType("fix_scale", "Put the units, signs or columns right.")
RECORD_UNFILTERED = AdviceType("record_unfiltered", "Record with no averaging or filter.")
REDUCE_NOISE = AdviceType("reduce_noise", "Make the detector quieter than the bead.")
USE_DIFFERENTIAL_FORCE = AdviceType("use_differential_force", "Send the differential force of the two traps.")
SAMPLE_FASTER = AdviceType("sample_faster", "Record more samples a second.")
LET_SETTLE = AdviceType("let_settle", "Wait until the instrument has stopped drifting.")
NEW_MOLECULE = AdviceType("new_molecule", "Catch a new molecule, or exclude what came after this one changed.")
USE_HOPPING = AdviceType("use_hopping", "Analyse the run with the protocol `hopping`.")
