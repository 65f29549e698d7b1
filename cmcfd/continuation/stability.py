"""The lowest eigenpairs of the Jacobi operator, on a surface's own normals and mass.

They keep the volume if that is held fixed, and are orthogonal to the neutral modes.
"""

from typing import Any, cast

import numpy as np

from cmcfd.arrays import Array
from cmcfd.continuation.symmetry import lift_in_tube
from cmcfd.equations.linear import Linear
from cmcfd.equations.system import Balance
from cmcfd.errors import SolverError
from cmcfd.linalg.matrix import EigenHint, Spectrum

LARGEST_INDEX = 40


def eigenvalue_scale(balance: Balance) -> float:
    """About the lowest eigenvalue of a flat film of the same area."""
    return 5 / balance.length**2


def _cold_floor(linear: Linear) -> float:
    """A shift below the spectrum, which lies above -(|A|² + ∂P/∂n), where |A|² = 4H² - 2K."""
    balance = linear.balance
    gauss = balance.system.grid.gauss_curvature(balance.state.x, linear.normal)
    potential = balance.unpinned(balance.pressure**2 - 2 * gauss + linear.pressure_slope())
    typical = np.sqrt(linear.mass @ np.maximum(potential, 0) ** 2 / balance.area)
    return -float(min(potential.max(), 3 * typical)) - eigenvalue_scale(balance) / 4


def _lowest(
    linear: Linear, constraints: Array, count: int, near: Spectrum | None, complete: bool
) -> Spectrum:
    """Eigenpairs under the constraints (k, n), with a shift below the estimates ``near``."""
    scale = eigenvalue_scale(linear.balance)
    matrix = linear.matrix
    linear.balance.make_room()
    if near is None:
        return matrix.lowest(count, constraints, EigenHint(scale, _cold_floor(linear)))
    values, vectors = near.values[:count], near.vectors if len(near.vectors) else None
    # The modes of a thin neck lie so far down that a shift below them could not tell the others
    # apart. They are found first, and then constrained away.
    apart = (values[:-1] < 0) & (np.diff(values) > 3 * (values[-1] - values[1:] + scale))
    deep = int(np.argmax(apart)) + 1 if apart.any() else 0
    if not deep:
        floor = values[0] - 0.2 * (values[-1] - values[0] + scale)
        return matrix.lowest(count, constraints, EigenHint(scale, floor, vectors, complete))
    first = matrix.lowest(deep, constraints, EigenHint(scale, 1.5 * values[0], vectors, complete))
    modes = first.vectors[:deep]
    constraints = np.vstack([constraints, modes * linear.mass])
    others = Spectrum(values[deep:], near.vectors[deep:])
    rest = _lowest(linear, constraints, count - deep, others, complete)
    if rest.values[0] < first.values[-1] - 1e-6 * scale:
        raise SolverError("the eigenvalues change too quickly to follow")
    return Spectrum(np.r_[first.values, rest.values], np.vstack([modes, rest.vectors]))


def _with_exact_rise(linear: Linear, spectrum: Spectrum) -> Spectrum:
    """In a narrow tube at fixed pressure, the eigenvalue of a rise is below the grid's error.

    A rise ψ that adds one unit of pressure has J ψ = -1/σ. So a mode φ has μ = -∫φ / (σ ∫φ ψ).
    """
    balance, mass = linear.balance, linear.mass
    if balance.system.problem.fixed != "pressure" or balance.body.load:
        return spectrum
    if (lift := lift_in_tube(balance)) is None:
        return spectrum
    rise, values = linear.normal @ lift, spectrum.values.copy()
    overlaps = spectrum.vectors[: len(values)] @ (mass * rise)
    k = int(np.abs(overlaps).argmax())
    if overlaps[k] ** 2 < 0.9 * (mass @ rise**2) * (mass @ spectrum.vectors[k] ** 2):
        return spectrum
    values[k] = -(mass @ spectrum.vectors[k]) / (balance.tension * overlaps[k])
    return Spectrum(values, spectrum.vectors) if (np.diff(values) >= 0).all() else spectrum


def _lowest_of_bodies(linear: Linear, neutral: Array, count: int, above: int) -> Spectrum:
    """The lowest among the modes of each body alone, per unit of the first one's tension."""
    balance, modes = linear.balance, list[tuple[float, Array, Array]]()
    for own, part in zip(linear.parts, balance.system.grid.bodies, strict=True):
        motions = neutral[np.ix_(neutral[:, part.nodes].any(axis=1), part.nodes)]
        found = lowest_modes(own, motions, count, None, above=above, complete=False)
        values = found.values * own.balance.tension / balance.tension
        modes += [(*pair, part.nodes) for pair in zip(values, found.vectors, strict=False)]
        modes.sort(key=lambda mode: mode[0])
        del modes[max(count, sum(mode[0] < 0 for mode in modes) + above) :]
    vectors = np.zeros((len(modes), len(linear.mass)))
    for row, (_, vector, nodes) in zip(vectors, modes, strict=True):
        row[nodes] = vector
    return Spectrum(np.array([mode[0] for mode in modes]), vectors)


def lowest_modes(
    linear: Linear, neutral: Array, count: int, near: Spectrum | None, *, above: int, complete: bool
) -> Spectrum:
    """``count`` eigenpairs, or more until ``above`` of them are not negative.

    ``near`` belongs to a similar surface; it is ``complete`` if it leaves out no low mode.
    """
    if linear.balance.place.bodies:
        return _lowest_of_bodies(linear, neutral, count, above)
    constraints = neutral * linear.mass
    if linear.balance.system.problem.fixed == "volume":
        volume = linear.volume_gradient[None]
        constraints = np.vstack([volume, constraints]) if len(neutral) else volume
    if sealed := linear.balance.sealed:  # in a foam
        constraints = np.vstack([constraints, cast(Any, linear).volume_gradients(sealed)])
    while True:
        spectrum = _lowest(linear, constraints, count, near, complete)
        if len(spectrum.values) < count or not np.isfinite(spectrum.values).all():
            raise SolverError("the eigenvalues could not be found")
        spectrum = linear.polished(_with_exact_rise(linear, spectrum), constraints)
        index = int((spectrum.values < 0).sum())
        if index + above <= count:
            return spectrum
        if index > LARGEST_INDEX:
            raise SolverError(f"the surface has more than {LARGEST_INDEX} unstable modes")
        count, near, complete = index + above + 2 * (index == count), spectrum, False
