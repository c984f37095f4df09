"""Whether feedback moves the trap, so that there are no windows at all."""

from ....protocol.findings import Advice, Finding
from ...checks.answer import Answer, failed
from ..motion import Motion


def feedback_answer(motion: Motion) -> Answer | None:
    if not motion.trap_follows_bead:
        return None
    message = (
        "The trap follows the bead, so force feedback is on. A window needs a trap that moves by a fixed plan. "
        "Analyse this run with the hopping protocol, or turn the feedback off."
    )
    advice = Advice(code="use_hopping", message="Send or analyse this run with the protocol hopping.")
    return failed("equilibrium", Finding(code="force_feedback", severity="error", message=message), advice=advice)
