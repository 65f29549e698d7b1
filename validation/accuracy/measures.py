"""How each key of reference-values.json is read from a result."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from cmcfd import Result, Surface
from validation.accuracy.model import Measure, Missing, Record, Selector, Target, references, values


def surface_of(result: Result, row: Record) -> Surface:
    return result.surface(int(row["branch"]), int(row["step"]))


def edge_radius(result: Result, row: Record) -> float:
    """The radius of the rim or the top edge, about its own centre."""
    ring = surface_of(result, row).points[-1, :, :2]
    return float(np.linalg.norm(ring - ring.mean(axis=0), axis=1).mean())


def mid_radius(result: Result, row: Record) -> float:
    """The radius of a bridge halfway between its ends."""
    points = surface_of(result, row).points
    across = points[..., :2] - points[..., :2].mean(axis=1, keepdims=True)
    u = np.linspace(0, 1, len(points))
    radius = make_interp_spline(u, np.linalg.norm(across, axis=2).mean(axis=1), k=7)
    height = make_interp_spline(u, points[..., 2].mean(axis=1), k=7)
    middle = (height(0) + height(1)) / 2
    return float(radius(brentq(lambda s: height(s) - middle, 0.25, 0.75, xtol=1e-14)))


def edge_sine(result: Result, row: Record) -> float:
    """The sine of a round edge's angle, from force = 2π r sin(angle) − π r² pressure."""
    force = row["force_rim_z" if "force_rim_z" in row.dtype.names else "force_bottom_z"]
    radius = edge_radius(result, row)
    return float(force / (2 * np.pi * radius) + radius * row["pressure"] / 2)


def rise(result: Result, row: Record) -> float:
    return float(row["z_max"] - row["z_min"])


def eigenvalue(m: int, odd: bool, copy: int) -> Measure:
    """The lowest eigenvalue whose mode has m waves round the axis; `copy` 1 is its twin.

    On a bridge, the mode must also be even or `odd` about the mid-plane.
    """

    def measure(result: Result, row: Record) -> float:
        surface = surface_of(result, row)
        found = [
            float(row[f"mu_{rank}"])
            for rank, mode in enumerate(surface.modes, start=1)
            if np.argmax(np.linalg.norm(np.fft.rfft(mode), axis=0)) == m
            and (surface.pole or (np.vdot(mode, mode[::-1]) < 0) == odd)
        ]
        if len(found) <= copy:
            raise Missing(f"too few modes with m = {m} among the lowest {len(surface.modes)}")
        return found[copy]

    return measure


COLUMNS: dict[str, str | Measure] = {
    "V": "volume",
    "p0": "pressure",
    "height": "z_max",
    "apex_height": "z_max",
    "centre_height": "z_min",
    "centre_z": "z_min",
    "axial_force": "force_bottom_z",
    "mu": "mu_1",
    "mid_radius": mid_radius,
    "end_radius": edge_radius,
    "base_radius": edge_radius,
    "wall_minus_centre": rise,
    "corner_minus_centre": rise,
}


def targets(name: str, row: Selector, **columns: str | Measure | None) -> list[Target]:
    """Every value of a reference entry. `columns` overrides how a key is read; None omits it."""
    found = []
    for key, value in values(name).items():
        column = {**COLUMNS, **columns}.get(key, key)
        if column is None:
            continue
        if key in columns:
            found.append(Target(name, key, row, column, value))
        elif key == "edge_angle_deg":
            sine = round(float(np.sin(np.radians(value))), 14)
            found.append(Target(name, "sin(edge angle)", row, edge_sine, sine))
        elif key.startswith("mu_m"):
            m, odd = int(key[4]), key.endswith("odd")
            for copy in range(2 if m else 1):
                found.append(Target(name, key + "'" * copy, row, eigenvalue(m, odd, copy), value))
        elif key not in references()[name].get("modes", {}):
            found.append(Target(name, key, row, column, value))
    listed = _lowest_eigenvalues(name, columns)
    return found + [Target(name, f"mu_{k}", row, f"mu_{k}", mu) for k, mu in enumerate(listed, 1)]


def _lowest_eigenvalues(name: str, omitted: dict[str, str | Measure | None]) -> Iterator[float]:
    """The start of the spectrum, with multiplicity, as far as the entry settles it."""
    entry = values(name)
    for key, mode in references()[name].get("modes", {}).items():
        yield from [entry[key]] * mode["multiplicity"]
    by_wave = [mu for key, mu in entry.items() if key.startswith("mu_m") and key not in omitted]
    if by_wave:
        yield min(by_wave)
