"""`workscape validate`: the papers' model systems against their exact answers."""

import pkgutil
from importlib import import_module
from typing import Annotated

import typer

from ..soak import validation
from .common.errors import fail

STUDIES = [module.name for module in pkgutil.iter_modules(validation.__path__) if module.name != "comparison"]
"""Each is a module with `comparisons(seed)`. The module `comparison` holds what they share."""


def validate(
    only: Annotated[str | None, typer.Option(help=f"Check one of {', '.join(STUDIES)}.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the simulated instruments.")] = 0,
) -> None:
    """Reproduce the papers' examples, and exit with 1 if an error is beyond its limit."""
    if only and only not in STUDIES:
        fail(f"--only must be one of {', '.join(STUDIES)}")
    row = "| {:<22} | {:<64} | {:>8} | {:>6} | {:<6} | {:<4} |"
    print(row.format("Model", "Quantity", "Measured", "Limit", "Unit", ""))
    print(row.format(*("-" * width for width in (22, 64, 8, 6, 6, 4))))
    misses = total = 0
    for name in [only] if only else STUDIES:
        for comparison in import_module(f".{name}", validation.__name__).comparisons(seed):
            figures = (
                f"{comparison.measured:.3g}",
                f"{comparison.limit:.3g}",
                comparison.unit,
                "ok" if comparison.passed else "MISS",
            )
            print(row.format(comparison.model, comparison.quantity, *figures), flush=True)
            total += 1
            if not comparison.passed:
                misses += 1
    print(f"\n{total - misses} of {total} checks are within their limits.")
    if misses:
        raise typer.Exit(1)
