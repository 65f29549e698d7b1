"""The modes of a surface whose solids move too, from those with the solids clamped.

A motion is z = (φ, q): the nodes move by φ d, and follow the free parameters q. Its normal
displacement is ψ = φ + q·lift. The modes make  (φ A φ + 2 q b φ + q c q) / (∫ψ² + Σ m q²)
stationary. They are sought among the clamped modes, the static response to each q, and Krylov
vectors from those (Craig and Bampton's basis). A mode whose eigenvalue vanishes is such a
response, so the index and the events are exact.
"""

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.equations.linear import Linear
from cmcfd.errors import SolverError
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import Border, Spectrum

# A solid counts as this share of the surface, at the speed of its fastest point. It is small so
# that the modes are all but orthogonal on the surface alone. No sign depends on it.
SOLID_SHARE = 0.01
STILL = 1e-6  # of the usual speed: nodes that move so slowly follow rounding, and no solid
KRYLOV_VECTORS = 5
SOLVE_TOLERANCE = 1e-10
DEPENDENT = 1e-5  # what may be left of a Krylov vector that adds nothing


@immutable
class FreeSpectrum(Spectrum):
    """``vectors`` are ψ, each of norm 1, and ``rates`` (k, m) the q that go with them."""

    rates: Array
    clamped: Spectrum

    def rates_of(self, mode: Array, mass: Array) -> Array:
        """The q (m,) of a combination (n,) of the vectors."""
        root = np.sqrt(mass)
        return np.linalg.lstsq((self.vectors * root).T, mode * root, 1e-8)[0] @ self.rates


def freed(linear: Linear, neutral: Array, clamped: Spectrum) -> FreeSpectrum:
    """The modes with the solids free: one more than the ``clamped`` for each free parameter."""
    balance, mass, nodes = linear.balance, linear.mass, len(linear.mass)
    names, modes = balance.system.free, clamped.vectors[: len(clamped.values)]
    changes = [linear.sensitivities[name] for name in names]
    b, c = np.array([change.residual for change in changes]), linear.solids.stiffness
    c = (c + c.T) / 2
    lifts = np.array([linear.lifts[name] for name in names])
    speeds = np.array([norm(change.motion).max() for change in changes])
    usual = balance.length / np.array([balance.system.adjusted[name] for name in names])
    speeds = np.where(speeds > STILL * usual, speeds, usual)
    weights = np.r_[mass, SOLID_SHARE * balance.area * np.square(speeds)]

    rows = np.vstack([neutral, modes]) * mass
    gains = rows @ lifts.T
    if balance.system.problem.fixed == "volume":
        rows = np.vstack([linear.volume_gradient, rows])
        gains = np.vstack([[change.volume for change in changes], gains])
    sizes = np.abs(rows).sum(axis=1, keepdims=True)
    rows, gains = balance.unpinned(rows / sizes), gains / sizes
    solve, sealed = linear.bordered(Border.constraining(rows), SOLVE_TOLERANCE), balance.sealed
    gains = np.vstack([gains, np.transpose([change.volumes[sealed] for change in changes])])

    def response(force: Array, q: Array) -> Array:
        """The motion z, its (ψ, q), and the Hessian times z, in a stack (3, n + m)."""
        phi, reactions = solve(force - q @ b, -gains @ q)
        force = force - reactions[: len(rows)] @ rows
        if sealed:
            force -= linear.pushes(sealed, reactions[len(rows) :])
        image = np.r_[force, b @ phi + c @ q]
        return np.array([np.r_[phi, q], np.r_[phi + q @ lifts, q], image])

    basis: list[Array] = []
    block = [response(np.zeros(nodes), way) for way in np.eye(len(names))]
    for level in range(KRYLOV_VECTORS + 1):
        kept = [z for new in block if (z := _extend_basis(new, basis, weights)) is not None]
        forces = [balance.unpinned(mass * z[1, :nodes]) for z in kept]
        block = [response(f, np.zeros(len(names))) for f in forces if level < KRYLOV_VECTORS]
    motions, shapes, images = np.swapaxes(basis, 0, 1)
    coupling, own = images[:, :nodes] @ modes.T, images @ motions.T
    hessian = np.block([[np.diag(clamped.values), coupling.T], [coupling, (own + own.T) / 2]])
    if not np.isfinite(hessian).all():
        raise SolverError("the stiffness of the free solids could not be found")
    values, mix = np.linalg.eigh(hessian)
    count = len(modes) + len(names)
    found = mix.T[:count] @ np.vstack([np.pad(modes, ((0, 0), (0, len(names)))), shapes])
    found /= np.sqrt(np.maximum(found[:, :nodes] ** 2 @ mass, 1e-24))[:, None]
    return FreeSpectrum(values[:count], found[:, :nodes], found[:, nodes:], clamped)


def _extend_basis(vector: Array, basis: list[Array], weights: Array) -> Array | None:
    """Add the part of a response that is orthogonal to the basis, if there is any."""
    before = np.sqrt(weights @ vector[1] ** 2)
    for earlier in basis * 2:
        vector = vector - (weights @ (earlier[1] * vector[1])) * earlier
    if not (size := np.sqrt(weights @ vector[1] ** 2)) > DEPENDENT * before:
        return None
    basis.append(vector / size)
    return basis[-1]
