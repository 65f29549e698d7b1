"""The result of a convergence study: its table, its summary and its picture."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cmcfd.arrays import Array
from cmcfd.errors import InputError
from cmcfd.results.figures.notation import Notation
from cmcfd.results.figures.pictures import png
from cmcfd.results.store.folder import Folder
from cmcfd.results.store.names import STUDY_PICTURE, STUDY_TABLE
from cmcfd.results.store.tables import csv_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NUMBERS = ("value", "order", "extrapolated", "error_estimate", "reference")


def size_text(size: tuple[int, ...], times: str = " x ") -> str:
    return times.join(map(str, size))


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
    sizes: tuple[tuple[int, ...], ...]
    _series: tuple[Series, ...]
    warnings: tuple[str, ...]
    _notation: Notation = field(default_factory=Notation)

    @property
    def table(self) -> Array:
        """The rows of convergence.csv, as a structured array."""
        rows = []
        for series in self._series:
            for size, value, error in zip(self.sizes, series.values, series.errors, strict=True):
                numbers = value, series.order, series.extrapolated, error, series.reference
                rows.append((series.quantity, size_text(size, "x"), *numbers))
        width = max((len(row[0]) for row in rows), default=1)
        types = [("quantity", f"U{width}"), ("size", "U24"), *((name, "f8") for name in NUMBERS)]
        return np.array(rows, types)

    def __repr__(self) -> str:
        def shown(value: float, form: str) -> str:
            return "-" if math.isnan(value) else format(value, form)

        heads = [f"error {size_text(size, 'x')}" for size in self.sizes]
        lines = [["quantity", "extrapolated", "reference", "order", *heads]]
        for series in self._series:
            order = shown(series.order, ".2f") + ("!" if series.irregular else " ")
            values = [shown(series.extrapolated, ".10g"), shown(series.reference, ".10g"), order]
            errors = (f"{error:.1e}" for error in series.errors)
            lines.append([self._notation.retold(series.quantity), *values, *errors])
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines
        ]
        warnings = [f"Warning: {self._notation.retold(warning)}" for warning in self.warnings]
        units = ", with values and errors in SI" * bool(self._notation.unit("x")[1])
        return "\n".join([f"Convergence of {self.name}{units}", *table, *warnings])

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Each quantity's error, relative to its value, against the number of intervals in u."""
        from matplotlib.figure import Figure

        figure = Figure((6.4, 4.6), dpi=130, layout="constrained")
        axes, counts = figure.subplots(), np.array([size[0] for size in self.sizes])
        colours: dict[str, str] = {}
        for series in self._series:
            errors = np.array(series.errors) / max(np.abs(series.values).max(), 1e-300)
            if series.irregular or not math.isnan(series.order):
                group = series.quantity.split(" at ")[0]
                group = "eigenvalues" if group.startswith("mu_") else group
                label = None if group in colours else group
                colour = colours.setdefault(group, f"C{len(colours)}")
                style = "o--" if series.irregular else "o-"
                axes.plot(counts, errors, style, color=colour, label=label, lw=1, ms=3, alpha=0.7)
        drawn = [np.asarray(line.get_ydata())[0] for line in axes.lines] or [1.0]
        axes.plot(counts, 2 * max(drawn) * (counts[0] / counts) ** 2, "k:", label="order 2")
        axes.set(xscale="log", yscale="log", xlabel="grid", ylabel="estimated relative error")
        axes.set_xticks(counts, [size_text(size, " × ") for size in self.sizes])
        axes.set_xticks([], minor=True)
        axes.set_title(self.name, parse_math=False)
        axes.legend(frameon=False)
        if path is not None:
            figure.savefig(path)
        return figure


class StudyFolder(Folder):
    def open(self, *, plot: bool) -> None:
        """Hold the folder for one study. Earlier results stay until ``write``."""
        files = (STUDY_TABLE, STUDY_PICTURE)
        self.lock_if_used()
        self.outputs.refuse_foreign(files if plot else [STUDY_TABLE])
        self.lock()
        if not self.force and self.outputs.holds_any(files):
            raise InputError(
                f"{self.path} holds an earlier study. Replace it with --force, or choose another "
                "folder with --out."
            )

    def write(self, study: Convergence, *, plot: bool) -> None:
        table = study.table
        text = csv_lines([table.dtype.names or (), *table.tolist()])
        self.outputs.write(STUDY_TABLE, text, spare=True)
        if plot and (picture := png(study.plot)):
            self.outputs.write(STUDY_PICTURE, picture, spare=True)
        else:
            self.outputs.remove(STUDY_PICTURE)
