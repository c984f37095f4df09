"""The error for input that cannot be used."""

from pydantic import ValidationError


class Refusal(ValueError):
    """Input that cannot be used. `message` names the cause and the fix; `code` is for programs."""

    def __init__(self, code: str, message: str, seq: int | None = None) -> None:
        super().__init__(code, message, seq)
        self.code = code
        self.message = message
        self.seq = seq

    def __str__(self) -> str:
        return self.message


def explain(error: ValidationError) -> str:
    """One line that names each field at fault."""
    causes: list[str] = []
    for problem in error.errors()[:5]:
        field = ".".join(str(part)[:64] for part in problem["loc"])
        cause = {"missing": "is required", "extra_forbidden": "is not a known key; check its spelling"}.get(
            problem["type"], problem["msg"].removeprefix("Value error, ")
        )
        causes.append(f"{field}: {cause}" if field else cause)
    return "; ".join(causes)
