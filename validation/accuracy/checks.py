"""The outcome of one check, and the ways to make one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cmcfd import Result


@dataclass(frozen=True)
class Check:
    subject: str
    what: str
    found: str
    required: str
    passed: bool


def within(subject: str, what: str, found: ArrayLike, true: ArrayLike, tolerance: float) -> Check:
    """The worst error is below `tolerance`: relative, or absolute where the true value is zero."""
    found, true = np.asarray(found, float), np.asarray(true, float)
    errors = abs(found - true) / np.where(true == 0, 1, abs(true))
    worst = float(errors.max()) if errors.size else np.nan
    value = f"{found.item():.10g}, " if found.size == 1 else ""
    return Check(
        subject, what, f"{value}error {worst:.0e}", f"< {tolerance:.0e}", worst < tolerance
    )


def equal(subject: str, what: str, found: object, required: object) -> Check:
    return Check(subject, what, str(found), str(required), bool(found == required))


def marks(result: Result) -> list[tuple[int, str, int, int, int]]:
    """Branch, kind, multiplicity, index and neutral count of each event and saved point."""
    rows = result.points[np.isin(result.points["kind"], ["fold", "bifurcation", "saved"])]
    return sorted(rows[["branch", "kind", "multiplicity", "index", "neutral"]].tolist())


def same_marks(subject: str, spectral: Result, differences: list[Result]) -> Check:
    """Finite differences give Chebyshev's events and indices, on every grid."""
    true = marks(spectral)
    wrong = [f"{r.size}: {marks(r)}" for r in differences if marks(r) != true]
    found = "; ".join([*wrong, f"Chebyshev: {true}"]) if wrong else "same"
    return Check(subject, "events and indices on both backends", found, "same", not wrong)
