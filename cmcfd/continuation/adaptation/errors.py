"""The error of a solution, from spectral solutions of the same point on ever finer grids.

Two grids of one kind can agree and both be wrong. So the reference is spectral, whatever the
backend, and is trusted only as far as its own sequence has converged.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from cmcfd.arrays import Array, norm
from cmcfd.caches import cached_property
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.equations import pools
from cmcfd.equations.loads import line_lengths, load_name, support_loads
from cmcfd.equations.measures import BODY_VALUES, body_value_name, body_values, reported_values
from cmcfd.equations.system import Balance
from cmcfd.equations.tips import tips_error
from cmcfd.geometry.body.bath import FAR
from cmcfd.geometry.faces.inward_corners import deepest_cut
from cmcfd.immutable import immutable

NOISE = 2e-11  # what the corrector and rounding leave, relative to a quantity's size
MU_NOISE = 5e-11  # and what the eigensolver leaves, relative to the eigenvalues' scale
SMOOTH_FALL = 0.25  # how much of its error a finer spectral grid is taken to keep, until measured
SLOWEST_FALL = 0.8


def _by_axis(wrenches: Mapping[str, Array]) -> dict[str, float]:
    return {
        load_name(kind, support, axis): part
        for support, wrench in wrenches.items()
        for kind, vector in zip(("force", "torque"), wrench.tolist(), strict=True)
        for axis, part in zip("xyz", vector, strict=True)
    }


def _by_body(values: Mapping[str, Array]) -> dict[str, float]:
    return {
        body_value_name(kind, body): value
        for body, own in values.items()
        for kind, value in zip(BODY_VALUES, own.tolist(), strict=True)
    }


def _floors(balance: Balance) -> Array:
    """The least sizes of a body's volume, pressure and centroid (5,)."""
    # A nearly flat surface has a small pressure and volume, but knows them just as well.
    length, offsets = balance.length, balance.state.x - balance.state.x.mean(axis=0)
    flatness = np.ptp(offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, 0]) / length
    depth, head = float(np.clip(flatness, 1e-6, 1)), float(np.ptp(offsets @ balance.body.weight))
    pressure = (balance.tension / length / 10 + head / 64) * depth
    return np.array([length**3 * depth / 10, pressure, length, length, length])


@immutable
class Sample:
    """The quantities that get an error, as one grid gives them."""

    found: BranchPoint

    @cached_property
    def loads(self) -> Mapping[str, Array]:
        loads = support_loads(self.found.solution.balance)
        return {name: wrench for name, wrench in loads.items() if name != FAR}

    @cached_property
    def values(self) -> dict[str, float]:
        solution, balance = self.found.solution, self.found.solution.balance
        values = reported_values(balance, self.found.exact)
        return {
            **{name: values[name] for name in ("pressure", "volume", *solution.system.unknown)},
            "area": pools.area(balance),
            "energy": pools.energy(balance),
            "z_min": float(balance.extent[0, 2]),
            "z_max": float(balance.extent[1, 2]),
            **_by_body(body_values(balance, self.found.exact)),
            **_by_axis(self.loads),
        }

    @cached_property
    def sizes(self) -> dict[str, float]:
        """What each error is relative to: the value or, if that is near zero, a natural scale."""
        balance, values = self.found.solution.balance, self.values
        length, tension = balance.length, balance.tension
        height = max(values["z_max"] - values["z_min"], 1e-6 * length)
        own, names = (
            [*map(_floors, balance.parts)] * (len(balance.volumes) // len(balance.parts)),
            (it.name for it in balance.system.problem.bodies),
        )
        floors = {
            **dict(zip(BODY_VALUES[:2], own[0].tolist(), strict=False)),
            **_by_body(dict(zip(names, own, strict=False))),
            "energy": tension * balance.area / 4,
            **{name: width / 10 for name, width in balance.system.unknown.items()},
            **pools.floors(balance),
        }
        sizes = {name: max(abs(value), floors.get(name, 0)) for name, value in values.items()}
        # A wall that the liquid does not reach bears nothing, on any grid.
        pulls = {
            name: max(float(norm(self.loads[name][0])), tension * (line or length) / 4)
            for name, line in line_lengths(balance).items()
            if name != FAR
        }
        lever = float(norm(np.abs(balance.extent).max(axis=0)))
        unit = np.outer([1, lever], np.ones(3))  # of a force and of its torque
        loads = _by_axis({name: pull * unit for name, pull in pulls.items()})
        return sizes | {"z_min": height, "z_max": height} | loads

    @cached_property
    def slack(self) -> float:
        """The relative error in the values of a row, from how closely it is located as a root."""
        found = self.found
        if not found.slope:
            return 0.0
        rates = found.direction.rates.items()
        pace = max(3, *(1.5 * abs(rate) / self.sizes[name] for name, rate in rates))
        if found.goal:
            return pace * abs(found.goal(found) / found.slope)
        # The slope of a load is taken by differences.
        noise = MU_NOISE * (
            10 if any(it.load for it in found.solution.balance.setting.bodies) else 1
        )
        return pace * (abs(found.mu) + noise * found.solution.mu_scale) / abs(found.slope)

    def gaps(self, other: "Sample") -> tuple[Array, Array]:
        """The differences in the values, and in the eigenvalues that both have."""
        own, theirs = self.found.solution.mu, other.found.solution.mu
        count = min(len(own), len(theirs))
        values = [it - other.values[name] for name, it in self.values.items()]
        return np.abs(values), np.abs(own[:count] - theirs[:count])


@dataclass(frozen=True)
class Errors:
    """Absolute errors of the values and of the first eigenvalues, and the worst relative one."""

    absolute: Mapping[str, float]
    mu: tuple[float, ...]
    worst: float
    culprit: str
    goal: float = np.inf  # that ``worst`` should not exceed

    def blurs_index(self, found: BranchPoint) -> bool:
        """Whether an eigenvalue that is not meant to vanish is within thrice its error of zero."""
        mu, blur = found.solution.mu, np.full(len(found.solution.mu), found.solution.mu_error)
        blur[: len(self.mu)] = 3 * np.array(self.mu)
        return bool(np.delete(np.abs(mu) < blur, list(found.critical)).any())


def _power_fall(degrees: Array, ratio: float) -> float:
    """The last of three errors over the second, if their two changes have that ratio."""
    first, second, last = (degrees[:, None] / degrees[0]) ** -np.geomspace(40, 0.5, 60)
    return float(np.interp(ratio, (second - last) / (first - second), last / second))


@immutable
class Reference:
    """The best of a sequence of solutions. Its error is ``factor`` times its last change."""

    best: Sample
    before: Sample
    factor: float
    is_measured: bool  # whether three solutions have shown that it converges
    count: int

    @property
    def is_premature(self) -> bool:
        """The place of a goal's root converges unevenly, so two solutions may agree by chance."""
        return self.best.found.goal is not None and self.count < 3

    @staticmethod
    def of(samples: list[Sample]) -> "Reference":
        *_, before, best = samples
        sizes, fall = np.array(list(best.sizes.values())), SMOOTH_FALL
        degrees = np.array([it.found.solution.system.grid.size[0] for it in samples[-3:]])
        # At a corner the error falls as a power of the degree, and so ever more slowly.
        is_power = best.found.solution.balance.place.has_corners and np.diff(degrees).all()
        if is_power:
            fall = (degrees[-2] / degrees[-1]) ** 2.5
        if len(samples) > 2:
            pairs = samples[-2:], samples[-3:-1]
            last, earlier = ((a.gaps(b)[0] / sizes).max() for a, b in pairs)
            if earlier > 100 * NOISE:
                fall = _power_fall(degrees, last / earlier) if is_power else last / earlier
        if best.found.goal:  # a gap or an angle at one place, which cubics find between the nodes
            fall = max(fall, (degrees[-2] / degrees[-1]) ** 3 * np.diff(degrees).all())
        # Where a line leaves a rim, the error depends on how near a node happens to lie.
        is_partly_pinned = best.found.solution.balance.place.is_partly_pinned
        is_measured = len(samples) > 2 and fall < SLOWEST_FALL and not is_partly_pinned
        fall = float(np.clip(fall, 0.5 if is_partly_pinned else 0.1, SLOWEST_FALL))
        return Reference(best, before, fall / (1 - fall), is_measured, len(samples))

    def leads_away(self, sample: Sample) -> bool:
        """Whether its limit is about as far from the sample as ``errors`` allows for.

        The doubt is then part of the sample's error, and a finer grid would not lessen the sum.
        """
        samples = self.before, self.best, sample
        before, best, own = (np.array([*one.values.values()]) for one in samples)
        distances = np.abs(best + self.factor * (best - before) - own) / [*self.best.sizes.values()]
        return self.is_measured and bool(distances.max() > self.errors(sample).worst / 2)

    @cached_property
    def doubt(self) -> float:
        return self.errors(self.best).worst

    @property
    def is_exhausted(self) -> bool:
        """Whether its doubt is mostly noise, which no finer grid would lessen."""
        return self.doubt <= 3 * (NOISE + self.best.slack)

    def errors(self, sample: Sample, held: Collection[str] = ()) -> Errors:
        """The sample's distance from the best solution plus that one's error; 0 if ``held``."""
        (gaps, mu_gaps), (changes, mu_changes) = self.best.gaps(sample), self.best.gaps(self.before)
        sizes, count = np.array(list(self.best.sizes.values())), min(len(mu_gaps), len(mu_changes))
        # One value may happen to stand still between two grids; the worst cannot.
        floor = 0.1 * (changes / sizes).max() * sizes
        floor[len(sizes) - 6 * len(self.best.loads) :] *= 10  # forces go as slopes, which lag
        changes = np.maximum(changes, floor * (changes > NOISE * sizes))
        # Every grid without a node on a pad's inward corner may cut across it alike.
        cut = deepest_cut(self.best.found.solution.balance.place, self.best.found.solution.state.x)
        pull = tips_error(self.best.found.solution.balance)
        errors = gaps + self.factor * changes + (NOISE + self.best.slack + cut / 2 + pull) * sizes
        errors[[name in held for name in sample.values]] = 0
        # A slip along the branch moves the eigenvalues too, by about twice their size.
        scales = sample.found.solution.mu_scale + np.abs(sample.found.solution.mu[:count])
        slip = (1e-8 + 2 * self.best.slack) * scales
        # Where four junctions meet, eigenvalues converge more slowly than the values do.
        balance = self.best.found.solution.balance
        lag = 2 if balance.system.grid.junctions and balance.place.has_corners else 1
        mu = mu_gaps[:count] + lag * self.factor * mu_changes[:count] + slip
        names, worst = list(sample.values), int(np.argmax(errors / sizes))
        absolute = dict(zip(names, errors.tolist(), strict=True))
        relative = float(errors[worst] / sizes[worst])
        return Errors(absolute, tuple(mu.tolist()), relative, names[worst])
