"""The suite's outcome as Markdown tables, padded so that they also read well in a terminal."""

from collections.abc import Sequence

from validation.accuracy.compare import Comparison, fitted_order
from validation.accuracy.model import Size
from validation.accuracy.suite import Outcome


def summary(outcome: Outcome) -> str:
    """One line per problem and per check, then every miss."""
    head = ["Problem", "Values", "Chebyshev grid", "Worst error", "Limit"]
    head += ["Finest FD grid", "Worst error", "Order", "Fitted / two terms / rounding", "Result"]
    checks = [
        [c.subject, c.what, c.found, c.required, "ok" if c.passed else "MISS"]
        for c in outcome.checks
    ]
    misses = outcome.misses()
    parts = [
        _table(head, [_problem(comparison) for comparison in outcome.comparisons]),
        _table(["Study", "Check", "Found", "Required", "Result"], checks),
        "\n".join(f"- MISS {miss}" for miss in misses) or "No misses.",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def details(outcome: Outcome) -> str:
    """One line per value. A prime marks the second of a double eigenvalue."""
    head = ["Reference", "Value", "True", "Chebyshev", "Coarse", "Middle", "Fine", "Order", "Rule"]
    rows = [
        [
            target.reference,
            target.label,
            f"{target.value:.12g}",
            *(f"{error:.2e}" for error in (spectral, *errors)),
            "" if rule == "rounding" else f"{fitted_order(errors):.2f}",
            rule,
        ]
        for comparison in outcome.comparisons
        for target, spectral, errors, rule in comparison.each()
    ]
    return _table(head, rows) + "\n"


def _problem(comparison: Comparison) -> list[str]:
    problem, verdicts = comparison.problem, comparison.verdicts
    corners = "".join(
        f"; {fitted_order(errors):.2f} in the corner"
        for *_, errors, rule in comparison.each()
        if rule == "corner"
    )
    return [
        problem.name,
        str(len(problem.targets)),
        _size(problem.spectral),
        f"{abs(comparison.spectral).max():.0e}",
        f"{problem.tolerance:.0e}",
        _size(problem.ladder[-1]),
        f"{abs(comparison.differences[-1]).max():.0e}",
        f"{comparison.order:.2f}{corners}",
        " / ".join(str(verdicts.count(rule)) for rule in ("fitted", "two terms", "rounding")),
        "MISS" if any(comparison.misses()) else "ok",
    ]


def _size(size: Size) -> str:
    return f"{size[0]} × {size[1]}"


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
    lines = [head, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
