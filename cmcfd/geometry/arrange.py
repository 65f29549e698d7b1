"""Which way each wire runs and where it starts, so that the grid between them has no twist."""

from collections.abc import Callable, Mapping
from itertools import product

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.discretisation.options import Topology
from cmcfd.errors import InputError
from cmcfd.geometry.supports import Contact
from cmcfd.geometry.wires import GAP, Curve, Turn, extent

Start = Callable[[Array, Array], Array]

_RING = np.arange(256) / 256
# Each corner of a rectangle joins two sides, each at its first (0) or last (-1) point.
_CORNERS = (
    (("west", 0), ("south", 0)),
    (("east", 0), ("south", -1)),
    (("west", -1), ("north", 0)),
    (("east", -1), ("north", -1)),
)


def arrange(
    topology: Topology, supports: Mapping[str, Curve | Contact], start: Start | None = None
) -> dict[str, Turn]:
    """A turn for each wire. Where a starting surface is given, the wires follow its edges."""
    wires = {name: wire for name, wire in supports.items() if isinstance(wire, Curve)}
    if topology == "rectangle":
        return _sides(wires, supports, start)
    turns = dict.fromkeys(wires, Turn())
    if start is not None:
        for name, wire in wires.items():
            u = np.full_like(_RING, 0 if name == "bottom" else 1)
            turns[name] = _follow(wire, start(u, 2 * np.pi * _RING))
    elif len(wires) == 2:
        # A cornered wire can only be shifted by whole intervals, so let a smooth one give way.
        leader, follower = sorted(wires, key=lambda name: not wires[name].has_corners)
        turns[follower] = _follow(wires[follower], wires[leader].sample(_RING))
    return turns


def _follow(wire: Curve, guide: Array) -> Turn:
    """The turn that runs a ring the same way as ``guide`` (n, 3), and closest to it."""
    ring = wire.sample(_RING)
    apart = ring.mean(axis=0) - guide.mean(axis=0)
    ring, guide = ring - ring.mean(axis=0), guide - guide.mean(axis=0)
    a, b = (unit(cross(x, np.roll(x, -1, axis=0)).sum(axis=0)) for x in (ring, guide))
    # The rings of a bent tube need not face the same way, but the tube passes through both.
    through = dot(a, unit(apart)), dot(b, unit(apart))
    is_tube = min(np.abs(through)) > 0.2 and norm(apart) > 0.1 * max(extent(ring), extent(guide))
    reverse = bool((through[0] * through[1] if is_tube else dot(a, b)) < 0)

    # The correlation Σ ring(shift ± s)·guide(s) is a Fourier series in the shift.
    ring_modes, guide_modes = np.fft.rfft(ring, axis=0), np.fft.rfft(guide, axis=0)
    modes = (ring_modes * (guide_modes if reverse else guide_modes.conj())).sum(axis=1)
    shift = _RING[np.argmax(np.fft.irfft(modes))]
    rate = 2j * np.pi * np.arange(len(modes))
    for _ in range(4):
        terms = modes * np.exp(rate * shift)
        slope, curvature = (terms * rate).real.sum(), (terms * rate**2).real.sum()
        if abs(slope) < -curvature * _RING[1]:
            shift -= slope / curvature
    return Turn(reverse, 0.0 if abs(shift - round(shift)) < 1e-12 else float(shift % 1))


def _sides(
    wires: Mapping[str, Curve], supports: Mapping[str, Curve | Contact], start: Start | None
) -> dict[str, Turn]:
    """The directions of a rectangle's wires that leave the smallest gaps at its corners."""
    if not wires:
        return {}
    t = np.linspace(-1, 1, 9)
    points = {name: wire.sample((t + 1) / 2) for name, wire in wires.items()}
    size = extent(np.concatenate(list(points.values())))
    one = np.ones_like(t)
    edges = {"west": (-one, t), "east": (one, t), "south": (t, -one), "north": (t, one)}
    guides = {name: start(*edges[name]) for name in wires} if start else {}

    def directed(flips: tuple[bool, ...]) -> dict[str, Array]:
        return {n: x[::-1] if f else x for (n, x), f in zip(points.items(), flips, strict=True)}

    def cost(flips: tuple[bool, ...]) -> float:
        sides = directed(flips)
        # These decide only where the corners do not, as when all four lie on one tube.
        pairs = [(sides[name], guide) for name, guide in guides.items()]
        opposite = (("west", "east"), ("south", "north"))
        pairs += [(sides[a], sides[b]) for a, b in opposite if a in sides and b in sides]
        twist = sum(norm(a - b).mean() for a, b in pairs)
        gaps = sum(gap for gap, _, _ in _gaps(sides, supports))
        return float(gaps + 1e-3 * twist + 1e-9 * size * sum(flips))

    flips = min(product((False, True), repeat=len(wires)), key=cost)
    gap, a, b = max(_gaps(directed(flips), supports))
    if gap > GAP * size:
        if b in wires:
            raise InputError(
                f"{wires[a].name} and {wires[b].name} do not meet: their ends are {gap:.3g} "
                "apart. Each side must end where the next begins; in a formula, t runs from -1 "
                "to 1."
            )
        raise InputError(
            f"{wires[a].name} does not meet boundary.{b}.wall: it ends {gap:.3g} away. Let the "
            "wire end on the wall; in a formula, t runs from -1 to 1."
        )
    return {name: Turn(flip) for name, flip in zip(wires, flips, strict=True)}


def _gaps(
    sides: Mapping[str, Array], supports: Mapping[str, Curve | Contact]
) -> list[tuple[float, str, str]]:
    """The distance from each end of each wire to the side that it should meet, and both names."""
    gaps = []
    for corner in _CORNERS:
        (a, i), (b, j) = corner if corner[0][0] in sides else corner[::-1]
        if a in sides:
            end, other = sides[a][i], supports[b]
            gap = other.wall.height(end) if isinstance(other, Contact) else norm(end - sides[b][j])
            gaps.append((float(abs(gap)), a, b))
    return gaps
