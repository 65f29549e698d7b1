"""The result of a convergence study: its table, its summary and its picture."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import InputError
from cmcfd.results.store.folder import Folder, write_failure
from cmcfd.results.store.replacing import replacing
from cmcfd.results.store.tables import csv_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE, PICTURE = "convergence.csv", "convergence.png"
NUMBERS = ("value", "order", "extrapolated", "error_estimate", "reference")


@contextmanager
def claim(folder: Path, *, force: bool) -> Iterator[None]:
    """Hold the folder for one study."""
    try:
        with Folder(folder) as held:
            held.lock()
            if not force and any((folder / name).exists() for name in (TABLE, PICTURE)):
                raise InputError(
                    f"{folder} holds an earlier study. Replace it with --force, or choose another "
                    "folder with --out."
                )
            yield
    except OSError as error:
        raise write_failure(folder, error, started=False) from error


@dataclass(frozen=True)
class Series:
    """One quantity on every grid of the ladder."""

    quantity: str
    values: tuple[float, ...]
    order: float
    extrapolated: float
    errors: tuple[float, ...]
    reference: float
    irregular: bool


@dataclass(frozen=True, repr=False)
class Convergence:
    name: str
    sizes: tuple[tuple[int, int], ...]
    _series: tuple[Series, ...]
    warnings: tuple[str, ...]

    @property
    def table(self) -> Array:
        """The rows of convergence.csv, as a structured array."""
        rows = [
            (it.quantity, f"{nu}x{nv}", value, it.order, it.extrapolated, error, it.reference)
            for it in self._series
            for (nu, nv), value, error in zip(self.sizes, it.values, it.errors, strict=True)
        ]
        width = max((len(row[0]) for row in rows), default=1)
        return np.array(
            rows, [("quantity", f"U{width}"), ("size", "U24"), *((k, "f8") for k in NUMBERS)]
        )

    def __repr__(self) -> str:
        def shown(value: float, form: str) -> str:
            return "-" if math.isnan(value) else format(value, form)

        heads = [f"error {nu}x{nv}" for nu, nv in self.sizes]
        lines = [["quantity", "extrapolated", "reference", "order", *heads]]
        for it in self._series:
            order = shown(it.order, ".2f") + ("!" if it.irregular else " ")
            values = [shown(it.extrapolated, ".10g"), shown(it.reference, ".10g"), order]
            lines.append([it.quantity, *values, *(f"{error:.1e}" for error in it.errors)])
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines
        ]
        return "\n".join(
            [f"Convergence of {self.name}", *table, *(f"Warning: {it}" for it in self.warnings)]
        )

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Each quantity's error, relative to its value, against the number of intervals in u."""
        from matplotlib.figure import Figure

        figure = Figure((6.4, 4.6), dpi=130, layout="constrained")
        axes, counts = figure.subplots(), np.array([nu for nu, _ in self.sizes])
        colours: dict[str, str] = {}
        for it in self._series:
            errors = np.array(it.errors) / max(np.abs(it.values).max(), 1e-300)
            if it.irregular or not math.isnan(it.order):
                group = it.quantity.split(" at ")[0]
                group = "eigenvalues" if group.startswith("mu_") else group
                label = None if group in colours else group
                colour = colours.setdefault(group, f"C{len(colours)}")
                style = "o--" if it.irregular else "o-"
                axes.plot(counts, errors, style, color=colour, label=label, lw=1, ms=3, alpha=0.7)
        drawn = [np.asarray(line.get_ydata())[0] for line in axes.lines] or [1.0]
        axes.plot(counts, 2 * max(drawn) * (counts[0] / counts) ** 2, "k:", label="order 2")
        axes.set(xscale="log", yscale="log", xlabel="grid", ylabel="estimated relative error")
        axes.set_xticks(counts, [f"{nu} × {nv}" for nu, nv in self.sizes])
        axes.set_xticks([], minor=True)
        axes.set_title(self.name, parse_math=False)
        axes.legend(frameon=False)
        if path is not None:
            figure.savefig(path)
        return figure


def write_study(study: Convergence, folder: Path, *, plot: bool) -> None:
    table = study.table
    with replacing(folder / TABLE) as draft:
        draft.write_bytes(csv_lines([table.dtype.names or (), *table.tolist()]))
    if plot:
        with replacing(folder / PICTURE) as draft:
            study.plot().savefig(draft, format="png")
    else:
        (folder / PICTURE).unlink(missing_ok=True)
