"""The error for input that cannot be used."""

from collections.abc import Sequence

from pydantic import ValidationError

_MOST_PROBLEMS = 5  # in one explanation
_LONGEST_KEY = 64  # characters of a user's key that are quoted back
_PLAIN_CAUSES = {"missing": "is required", "extra_forbidden": "is not a known key; check its spelling"}


class Refusal(ValueError):
    """Input that cannot be used. `message` names the cause and the fix; `code` is for programs.

    `causes` pairs each field at fault with what is wrong with it, where a document was refused.
    """

    causes: Sequence[tuple[str, str]] = ()

    def __init__(self, code: str, message: str, seq: int | None = None) -> None:
        super().__init__(code, message, seq)
        self.code = code
        self.message = message
        self.seq = seq

    def __str__(self) -> str:
        return self.message


def explain(error: ValidationError) -> str:
    """One line that names each field at fault."""
    return "; ".join(f"{field}: {cause}" if field else cause for field, cause in causes_by_field(error))


def causes_by_field(error: ValidationError) -> list[tuple[str, str]]:
    """Each field at fault, as in `settings.bin_width`, and what is wrong with it."""
    causes: list[tuple[str, str]] = []
    for problem in error.errors()[:_MOST_PROBLEMS]:
        field = ".".join(str(part)[:_LONGEST_KEY] for part in problem["loc"])
        cause = _PLAIN_CAUSES.get(problem["type"], problem["msg"].removeprefix("Value error, "))
        if 0 < problem.get("ctx", {}).get("ge", 0) < 1:
            cause = "must be above 0"
        causes.append((field, cause))
    return causes
