"""Reference problems on a rectangle: the rivulet, Scherk's surface and pinned films."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from cmcfd import Case, Result
from validation.accuracy.measures import surface_of, targets
from validation.accuracy.model import Missing, Problem, Record, Row, Target, gallery, span, values

NEAR_THRESHOLD = [0.88, 0.89, 0.905, 0.92, 0.935, 0.95, 0.96]


def problems() -> Iterator[Problem]:
    yield from _rivulets()
    yield Problem(
        "scherk",
        gallery("scherk"),
        targets("scherk", Row("saved", index=0)),
        spectral=(36, 36),
        coarsest=(32, 32),
        tolerance=1e-8,
    )
    film = pinned(1, 0.5, 0).with_values(
        {
            "parameters": {"Bo": -18},
            "liquid.gravity": [0, 0, "-Bo"],
            "continuation": span("Bo", -21, -18, stop="unstable"),
        }
    )
    yield Problem(
        "rayleigh_taylor_rectangle",
        film,
        targets("rayleigh_taylor_rectangle", Row("bifurcation", multiplicity=1, index=0)),
        spectral=(20, 16),
        coarsest=(32, 16),
    )
    yield Problem(
        "pinned_square",
        pinned(1, 1, 1),
        targets("square_V1", Row("saved", index=0)),
        spectral=(40, 40),
        coarsest=(32, 32),
    )


def pinned(a: float, b: float, volume: float) -> Case:
    """A drop on the rectangle |x| < a, |y| < b."""
    wires = {
        "west": [-a, f"{b}*t", 0],
        "east": [a, f"{b}*t", 0],
        "south": [f"{a}*t", -b, 0],
        "north": [f"{a}*t", b, 0],
    }
    return Case(
        {
            "surface": {"topology": "rectangle"},
            "boundary": {name: {"wire": wire} for name, wire in wires.items()},
            "liquid": {"volume": volume},
        }
    )


def _rivulets() -> Iterator[Problem]:
    crossing = Row("bifurcation", multiplicity=1, index=0)
    for width, low, volumes in ((0.2, 0.1, [0.1, 0.25, 0.4, 2, 4]), (0.25, 0.2, [])):
        found = [
            target
            for volume in volumes
            for target in _cylinder(
                f"rivulet_l{width}_V{volume}",
                Row("saved", near=volume, index=int(0.2 < volume < 1)),
            )
        ]
        for change in ("destabilises", "restabilises"):
            name = f"rivulet_l{width}_{change}"
            found += _cylinder(name, replace(crossing, near=values(name)["V"]))
        table = span("volume", low, max([1.8, *volumes]), save_at=volumes, eigenvalues=8)
        yield Problem(
            f"rivulet_l{width}",
            gallery("rivulet", {"liquid.volume": low}, l=width, continuation=table),
            found,
            spectral=(52, 16),
            coarsest=(32, 16),
            tolerance=1e-8,
        )
    table = span("volume", 0.12, 0.4, save_at=[0.25, 0.4], switch=1)
    yield Problem(
        "rivulet_bulge",
        gallery("rivulet", {"liquid.volume": 0.12}, continuation=table),
        [
            target
            for v in (0.25, 0.4)
            for target in targets(f"rivulet_bulge_V{v}", Row("saved", near=v, branch=1, index=0))
        ],
        spectral=(32, 32),
        coarsest=(16, 32),
        tolerance=1e-6,
    )
    yield Problem(
        "rivulet_threshold",
        gallery(
            "rivulet",
            {"liquid.volume": 0.92},
            l=0.38,
            continuation=span("l", 0.35, 0.38, stop="unstable"),
            track=span("volume", 0.88, 0.96, save_at=NEAR_THRESHOLD),
        ),
        targets("rivulet_threshold", _widest),
        spectral=(24, 12),
        coarsest=(16, 12),
    )


def _cylinder(name: str, row: Row) -> list[Target]:
    """The values of a cylindrical rivulet, with the lowest eigenvalue also as a plain column."""
    entry = values(name)
    found = targets(name, row, edge_angle_deg=_edge_angle, mu=half_wave, mu_sway=_sway)
    if "mu_sway" in entry:
        found.append(Target(name, "mu_1", row, "mu_1", min(entry["mu"], entry["mu_sway"])))
    return found


def _edge_angle(result: Result, row: Record) -> float:
    """The surface pulls each wire, of length 2, inward with 2 cos(angle)."""
    return float(np.degrees(np.arccos(-row["force_east_x"] / 2)))


def _along(result: Result, row: Record, nodes: int) -> float:
    """The lowest eigenvalue whose mode changes sign `nodes` times along the rivulet."""
    for rank, mode in enumerate(surface_of(result, row).modes, start=1):
        line = mode[np.argmax(abs(mode).max(axis=1))]
        if np.count_nonzero(np.diff(line > 0)) == nodes:
            return float(row[f"mu_{rank}"])
    raise Missing(f"no mode changes sign {nodes} times along the rivulet")


def half_wave(result: Result, row: Record) -> float:
    """The paper's μ₀."""
    return _along(result, row, 1)


def _sway(result: Result, row: Record) -> float:
    return _along(result, row, 0)


def _widest(result: Result) -> Record:
    """The peak of the polynomial l(V) through the tracked bifurcation's saved points."""
    rows = [result.limits[np.argmin(abs(result.limits["volume"] - v))] for v in NEAR_THRESHOLD]
    volumes = [row["volume"] for row in rows]
    if not np.allclose(volumes, NEAR_THRESHOLD):
        raise Missing("the tracked curve lacks a saved point")
    width = Polynomial.fit(volumes, [row["l"] for row in rows], len(rows) - 1)
    peak = min(width.deriv().roots(), key=lambda root: abs(root - np.mean(volumes))).real
    return {"volume": peak, "l": width(peak)}
