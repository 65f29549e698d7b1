"""Which bodies share films, and the first guess at those films."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from cmcfd.arrays import Array, dot, norm
from cmcfd.discretisation.foam.films import Film
from cmcfd.discretisation.foam.skeleton import OUTSIDE
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.patches.laying_out import projection
from cmcfd.equations.foam.balance import has_triangle, no_triangle
from cmcfd.equations.problem import Problem
from cmcfd.errors import Explained, InputError, place_text
from cmcfd.geometry.body.bath import FAR
from cmcfd.geometry.supports import Contact, walls_of
from cmcfd.geometry.walls import Cylinder, Plane
from cmcfd.start.foam.balls import Balls, Ground
from cmcfd.start.foam.laguerre import laguerre_films
from cmcfd.start.foam.territories import Claim, films_between
from cmcfd.start.solids.ball import BESIDE, BURIED

# From a body's number to its patches, their nodes and its outer side, when it is solved alone.
Alone = Callable[[int], tuple[Grid, Array, int]]
Level = Callable[[Array], tuple[Array, Array]]

HEAVY = 0.5  # the Bond number from which a drop is too flat to start as a cap


def may_share(problem: Problem) -> bool:
    """Whether all supports are smooth walls, on which alone bodies come to share films."""
    supports = problem.first_setting.supports.values()
    return all(isinstance(own, Contact) and not own.faces for own in supports)


def _over(grid: Grid, x: Array, side: int) -> Level:
    """The height over a body's free surface, and its normal."""
    project = projection(grid.triangulation(x, fine=True)[0])

    def level(points: Array) -> tuple[Array, Array]:
        feet, normals = (own.reshape(points.shape) for own in project(points.reshape(-1, 3), None))
        return side * dot(points - feet, normals), side * normals

    return level


def _claimed(level: Level, tension: float, x: Array) -> Array:
    return tension * level(x)[0]


class Cluster:
    """The bodies' first shapes: balls, caps on a plane, a pool, or what each would be alone."""

    def __init__(self, problem: Problem, alone: Alone) -> None:
        self.problem, self.setting = problem, problem.first_setting
        setting, self.walls = self.setting, walls_of(self.setting.supports)
        self.shapes = dict[int, tuple[Level, Claim]]()
        count = len(setting.bodies) - bool(setting.bath)
        if setting.bath:
            self._add_pool(count)
        self.first = {number: self._first_ball(number) for number in range(count)}
        self._check_apart()
        caps = {number: self._cap(number) for number in range(count)}
        for number in (number for number, cap in caps.items() if cap is None):
            grid, x, side = alone(number)
            level, size = _over(grid, x, side), float(np.sqrt(grid.measure(x).area.sum() / np.pi))
            box = np.array([x.min(axis=0), x.max(axis=0)]) + [[-0.1 * size], [0.1 * size]]
            function = partial(_claimed, level, setting.sheets[number].tension)
            self.shapes[number] = level, Claim(number, function, box, size / 7, False)
        self.caps = {number: cap for number, cap in caps.items() if cap}

    def _check_apart(self) -> None:
        """Refuse a body whose first ball lies wholly within another's."""
        bodies = self.problem.bodies
        placed = [
            k for k, (_, radius) in self.first.items() if radius and bodies[k].near is not None
        ]
        for first, second in combinations(placed, 2):
            (a, r), (b, s) = self.first[first], self.first[second]
            if norm(a - b) <= abs(r - s):
                raise Explained(
                    f"body.{bodies[first].name} and body.{bodies[second].name} overlap near "
                    f"{place_text(a if r < s else b)}, where one lies within the other. Move their "
                    "points near apart"
                )

    def _add_pool(self, number: int) -> None:
        bath, tube = self.setting.bath, self.walls[FAR]
        assert bath and isinstance(tube, Cylinder)
        reach = (
            1.1 * tube.radius * np.sqrt(1 - np.minimum(bath.level.direction**2, 1))
            + 0.01 * bath.length
        )
        function = partial(_claimed, bath.level.level, self.setting.sheets[number].tension)
        box = tube.point + np.outer([-1, 1], reach)
        self.shapes[number] = bath.level.level, Claim(number, function, box, tube.radius / 6, False)

    def _first_ball(self, number: int) -> tuple[Array, float]:
        named, body = self.problem.bodies[number], self.setting.bodies[number]
        centre = np.zeros(3) if named.near is None else named.near
        if named.fixed == "volume":
            return centre, float(np.cbrt(0.75 * max(body.held, 0) / np.pi))
        pressure = float(body.pressure_at(centre, body.held))
        return centre, 2 * self.setting.sheets[number].tension / pressure if pressure > 0 else 0.0

    def _contacts(self, number: int) -> dict[str, Contact]:
        own = self.setting.of_body(number, self.problem.bodies[number].supports).supports
        return {
            name: wall for name, wall in own.items() if isinstance(wall, Contact) and name != FAR
        }

    def _cap(self, number: int) -> tuple[Array, float] | None:
        """A body's first ball, its cap if it is light and cuts one plane, or else None."""
        (centre, radius), contacts = self.first[number], self._contacts(number)
        cut = [own for own in contacts.values() if own.wall.height(centre) < radius]
        if not radius or (self.problem.bodies[number].near is None and contacts):
            return None
        if any(own.wall.height(centre) < -BURIED * radius for own in cut):
            return None  # alone, it finds room or says that there is none
        if not cut:
            return centre, radius
        body, tension = self.setting.bodies[number], self.setting.sheets[number].tension
        is_heavy = norm(body.weight) * radius**2 > HEAVY * tension
        if is_heavy or len(cut) > 1 or not isinstance(wall := cut[0].wall, Plane):
            return None
        cosine = float(np.clip(cut[0].cosine(wall.project(centre)), -0.99, 0.99))
        if self.problem.bodies[number].fixed == "volume":
            radius *= np.cbrt(4 / (2 - 3 * cosine + cosine**3))
        centre = wall.project(centre) - radius * cosine * wall.direction
        foot = (
            centre + radius * max(cosine, 0) * wall.direction,
            radius * np.sqrt(1 - max(cosine, 0) ** 2),
        )
        is_cramped = any(
            own.wall.height(foot[0]) < foot[1] for own in contacts.values() if own is not cut[0]
        )
        return None if is_cramped else (centre, radius)

    def _overlap(self, first: int, second: int) -> bool:
        """Whether two bodies' first balls do, or else their first shapes."""
        first, second = sorted((first, second), key=self.shapes.__contains__)
        if second in self.shapes and first not in self.shapes:
            centre, radius = self.first[first]
            return bool(self.shapes[second][0](centre[None])[0] < radius)
        (a, r), (b, s) = (
            self.first.get(number, (np.zeros(3), -np.inf)) for number in (first, second)
        )
        if first in self.shapes or norm(a - b) < r + s:
            return bool(norm(a - b) < r + s)
        (a, r), (b, s) = self.caps[first], self.caps[second]
        if not abs(r - s) < (apart := float(norm(a - b))) < r + s:
            return apart < r + s
        along, way = (apart**2 + r**2 - s**2) / (2 * apart), (b - a) / apart
        middle, across = a + along * way, np.sqrt(r**2 - along**2)  # of the circle where they meet
        planes = (wall for wall in self.walls.values() if isinstance(wall, Plane))
        tops = (
            wall.height(middle) + across * np.sqrt(max(1 - (wall.direction @ way) ** 2, 0))
            for wall in planes
        )
        return all(top > 0 for top in tops)

    def pairs(self) -> Iterator[tuple[int, int]]:
        """The bodies that share a film at first."""
        every = combinations(range(len(self.setting.bodies)), 2)
        return (pair for pair in every if self._overlap(*pair))

    def _cosine(self, first: int, second: int) -> float:
        """Of the angle between two bodies' outward normals, where both meet the surroundings."""
        a, b = (self.setting.sheets[number].tension for number in (first, second))
        return (a**2 + b**2 - self.setting.tension_between(first, second) ** 2) / (2 * a * b)

    def _check_triangle(self, first: int, second: int) -> None:
        sides = (first, second), (first, OUTSIDE), (second, OUTSIDE)
        if not has_triangle(
            tensions := np.array([self.setting.tension_between(*own) for own in sides])
        ):
            middle = np.mean([self.first[k][0] for k in (first, second) if k in self.first], axis=0)
            words = (
                f"{self.problem.junction_words([first, second, OUTSIDE])} near {place_text(middle)}"
            )
            text = no_triangle(words, tensions)
            raise InputError(f"{text[0].upper()}{text[1:]}.")

    def _balls(self) -> Balls:
        bodies, setting = list(self.caps), self.setting
        centres, radii = (np.array([cap[k] for cap in self.caps.values()]) for k in (0, 1))
        grounds = []
        for name, wall in self.walls.items():
            own = (self._contacts(number).get(name) for number in bodies)
            wetting = [
                c.cosine(wall.project(x)) if c else np.nan
                for c, x in zip(own, centres, strict=True)
            ]
            grounds.append(Ground(wall.level, np.clip(np.array(wetting), -0.99, 0.99)))
        for other, (level, _) in self.shapes.items():
            grounds.append(
                Ground(level, np.array([self._cosine(number, other) for number in bodies]))
            )
        held = [
            setting.bodies[k].held if self.problem.bodies[k].fixed == "volume" else np.nan
            for k in bodies
        ]
        tensions = np.array([setting.sheets[number].tension for number in bodies])
        cosines = np.array([[self._cosine(a, b) for b in bodies] for a in bodies]).clip(
            -0.999, 0.999
        )
        balls = Balls(
            bodies, centres, radii, tensions, np.array(held), cosines, grounds, setting.period
        )
        middle = len(balls.shifts) // 2
        for pair in self.pairs():
            a, b = sorted(pair, key=self.shapes.__contains__)
            if b in self.caps:
                balls.touch[
                    [bodies.index(a), bodies.index(b)], [bodies.index(b), bodies.index(a)], middle
                ] = True
            elif a in self.caps:
                balls.rests[len(self.walls) + list(self.shapes).index(b), bodies.index(a)] = True
        for k, number in enumerate(bodies):
            centre, radius = self.first[number]
            for rests, ground in zip(balls.rests, grounds[: len(self.walls)], strict=False):
                rests[k] = np.isfinite(ground.cosines[k]) and ground.level(centre)[0] < radius
        if len(setting.period):
            balls.note_overlaps()
        self._seat(balls)
        return balls

    def _seat(self, balls: Balls) -> None:
        """Put each group of balls that rests on nothing on to a wall or a pool within its reach."""
        groups = connected_components(balls.touch.any(axis=2))[1]
        heights = [
            np.where(np.isfinite(own.cosines), own.level(balls.centres)[0], np.inf)
            for own in balls.grounds
        ]
        heights = np.reshape(heights, balls.rests.shape) / balls.radii
        for own in (groups == group for group in np.unique(groups)):
            if balls.rests[:, own].any():
                continue
            if (reach := np.where(own, heights, np.inf)).min(initial=np.inf) < BESIDE:
                balls.rests.flat[reach.argmin()] = True
            elif self.setting.bodies[number := balls.bodies[own.argmax()]].weight.any():
                raise InputError(
                    f"body.{self.problem.bodies[number].name} rests on nothing, so its weight "
                    "would make it fall. Put its point near on a wall, a pool or another body "
                    "that does, or give it density = 0."
                )

    def films(self) -> list[Film]:
        for pair in self.pairs():
            self._check_triangle(*pair)
        claims = [claim for _, claim in self.shapes.values()]
        if self.caps:
            balls = self._balls()
            balls.arrange(claims, self.walls)
            claims = sorted([*balls.claims(), *claims], key=lambda claim: claim.body)
        films = films_between(claims, self.walls, self.setting.period)
        present = {number for film in films for number in film.regions}
        for number in set(range(len(claims))) - present:
            raise InputError(
                f"body.{self.problem.bodies[number].name} has no room among its neighbours in "
                "cmcfd's first guess. Move its point near outward."
            )
        return films


def foam_films(problem: Problem) -> list[Film]:
    """The films of bodies that fill a periodic cell."""
    setting = problem.first_setting
    volumes = np.array([body.held for body in setting.bodies])
    volumes[0] = abs(np.linalg.det(setting.period)) - volumes[1:].sum()
    centres = np.array([np.zeros(3) if body.near is None else body.near for body in problem.bodies])
    places = centres @ np.linalg.inv(setting.period)
    apart = places[:, None] - places
    for a, b in np.argwhere(np.triu(norm(apart - np.round(apart)) < 1e-9, 1)):
        raise InputError(
            f"body.{problem.bodies[a].name} and body.{problem.bodies[b].name} would start in one "
            "place, a period apart. Give each its own point near within one cell."
        )
    return laguerre_films(centres, volumes, setting.period)
