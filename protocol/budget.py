"""The part of a document that gives a number's whole error: its own interval, and what more data cannot shrink."""

from typing import Literal

from pydantic import BaseModel


class CalibrationError(BaseModel):
    """The relative standard error of the force's scale. The default also stands for documents that state none."""

    value: float = 0.05
    source: Literal["assumed", "given", "measured"] = "assumed"


class Term(BaseModel):
    """One error, as a 95% half-width in the number's unit. `basis` says in words what it rests on.

    It reaches `half_width / (1 - skew)` above the number, and `half_width / (1 + skew)` below.
    """

    name: str
    half_width: float
    skew: float = 0.0
    basis: str = ""


class Budgeted(BaseModel):
    """The total 95% interval, which adds the terms of `budget` in quadrature."""

    total_low: float | None = None
    total_high: float | None = None
    budget: list[Term] = []
