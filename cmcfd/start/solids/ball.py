"""A ball of liquid, grown to its volume and cut by the solids."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.caches import cached_property
from cmcfd.continuation.symmetry import check_corner
from cmcfd.equations.problem import Problem, Setting
from cmcfd.errors import InputError, place_text
from cmcfd.geometry.supports import Contact, solids_of, walls_of
from cmcfd.geometry.walls import Cylinder, Sphere, Wall
from cmcfd.geometry.wires import extent
from cmcfd.immutable import immutable
from cmcfd.start.solids.cutting import Cutter, Piece, cut, free_volume, together
from cmcfd.start.solids.place import closest, distance, kink, nearest, upward, without_value

# In radii of a free drop of the same volume:
BURIED = 0.75  # how deep in a solid a point still lies beside the liquid
BRIDGED = 1.6  # half the gap at which the last bridges break
BESIDE = 3  # how far a drop is moved to its wall, or spreads to another
OVERLAP = 1.25  # a ball that is to wet a wall has this radius, over its distance
OTHER_SIZES = (0.75, 1.3)  # of the first ball, if that leaves several free surfaces
FIT_STEPS = 8
SHRINKING = 1.3  # from one ball to the next, in the search for the one that suction leaves
TANGENT = 0.93  # the cosine past which two stretches of a contact line may be about to merge
FITTED_COSINES = np.cos(np.radians([150, 25]))  # a flatter cap is reached by continuation


@immutable
class Surroundings:
    """The solids of a problem that has no wires."""

    problem: Problem
    cut: Cutter = cut  # of balls

    @cached_property
    def setting(self) -> Setting:
        return self.problem.first_setting

    @cached_property
    def contacts(self) -> dict[str, Contact]:
        """Each solid once, under its first name."""
        walls, supports = walls_of(self.setting.supports), self.setting.supports
        point = next(iter(walls.values())).point
        size = max(abs(distance(it, point)) for it in walls.values()) or 1.0
        solids = solids_of(walls, np.tile(point, (4, 1)), size).values()
        return {k: it for k, it in supports.items() if k in solids and isinstance(it, Contact)}

    @cached_property
    def walls(self) -> dict[str, Wall]:
        return walls_of(self.contacts)

    @property
    def volume(self) -> float | None:
        return self.setting.body.held if self.problem.fixed == "volume" else None

    @cached_property
    def point(self) -> Array:
        if self.problem.near is not None:
            return self.problem.near
        first = next(iter(self.walls.values()))
        if len(self.walls) == 1 < len(self.setting.supports) and isinstance(first, Cylinder):
            return first.point  # two lines round one fibre
        return closest(self.walls, upward(self.problem))

    @property
    def where(self) -> str:
        """The place of the liquid, as words for a message."""
        return "surface.near = " * (self.problem.near is not None) + place_text(self.point)

    def check_values(self, points: Array, size: float) -> None:
        """Refuse points (k, 3) at or beside which a wall's formula has no value."""
        for name, wall in self.walls.items():
            if gap := without_value(wall, points, size):
                raise InputError(
                    f"boundary.{name}.wall.solid has no value {gap}, where the liquid would start. "
                    "Give a formula that holds there, or set surface.near where this one does."
                )

    def grown(self, centre: Array, volume: float, radius: float) -> Sphere | None:
        """The ball about that centre that holds the volume, if there is room."""
        small, large = 0.0, np.inf
        is_buried = sum(bool(wall.height(centre) < 0) for wall in self.walls.values()) > 1
        for _ in range(25):
            ratio = volume / max(free_volume(Sphere(centre, radius), self.walls), 0.3 * volume)
            if abs(ratio - 1) < 0.01:
                return Sphere(centre, radius)
            small, large = (radius, large) if ratio > 1 else (small, radius)
            radius *= ratio**0.25
            if is_buried and not small < radius < large:  # it grows fast as it leaves the solids
                radius = (small + large) / 2
        return Sphere(centre, radius) if abs(ratio - 1) < 0.2 else None

    def drop_radius(self, gaps: Array) -> float:
        """A free drop's radius. At a fixed pressure it is Laplace's, within what solids allow."""
        setting = self.setting
        if self.volume is not None:
            if self.volume <= 0:
                raise InputError(
                    f"liquid.volume is {self.volume:g}, but between walls that form no tube it "
                    "must be above zero."
                )
            return float(np.cbrt(0.75 * self.volume / np.pi))
        pressure = abs(setting.body.held + setting.body.weight @ self.point)
        laplace = 2 * setting.sheet.tension / pressure if pressure else np.inf
        bend = max(abs(float(it.bending(nearest(it, self.point)))) for it in self.walls.values())
        most = max(2 * gaps.max(), 1 / bend if bend else 0) if len(gaps) > 1 else 0
        if np.isfinite(radius := min(laplace, most or np.inf)):
            is_sucked = (
                setting.body.pressure_at(self.point, setting.body.held) < 0 and most > radius
            )
            return (
                self._sucked(radius, most / 2) if is_sucked and most > 2 * radius else float(radius)
            )
        raise InputError(
            f"The pressure is 0 at {self.where}, so nothing gives the liquid a size. Fix "
            "liquid.volume instead, or give another pressure."
        )

    @cached_property
    def first_ball(self) -> Sphere:
        names, point, given = list(self.walls), self.point, self.problem.near is not None
        gaps = np.array([distance(it, point) for it in self.walls.values()])
        free, where = self.drop_radius(gaps), self.where
        if gaps.min() > BESIDE * free:
            self.check_values(point[None], free)
        around = self.walls[names[gaps.argmin()]]
        if given and gaps.min() < -BURIED * free and not _is_slender(around, point, -gaps.min()):
            raise InputError(
                f"boundary.{names[gaps.argmin()]}.wall leaves no room at {where}, which lies "
                f"{-gaps.min():.3g} inside its solid. Move that point, or check the solid's side: "
                "a normal points out of it, and a formula holds in it."
            )
        ball = self.sized(point, free)
        wanted = gaps < (0.98 * ball.radius if given else max(ball.radius, BRIDGED * free))
        if self.problem.topology is not None:
            wanted[:] = True
        elif not wanted.any() and gaps.min() < BRIDGED * free:
            wanted = gaps < 1.2 * gaps.min()
        if len(gaps) > 1 and wanted.sum() > 1:
            return Sphere(point, max(ball.radius, OVERLAP * gaps[wanted].max()))
        if given and gaps.min() > BESIDE * free:
            raise InputError(
                f"The liquid never reaches boundary.{names[gaps.argmin()]}.wall: the nearest wall "
                f"is {gaps.min():.3g} from {where}, and a drop there has a radius of {free:.3g}. "
                "Move that point to the wall."
            )
        if OVERLAP * gaps.min() < ball.radius:
            return ball
        return self.sized(nearest(self.walls[names[gaps.argmin()]], point), free)

    def sized(self, centre: Array, radius: float) -> Sphere:
        if self.volume is None:
            return Sphere(centre, radius)
        if ball := self.grown(centre, self.volume, radius):
            return ball
        raise InputError(
            f"{_listed(self.walls)} no room for a volume of {self.volume:g} at "
            f"{self.where}. Reduce the volume, or check each solid's side: a normal "
            "points out of it, and a formula holds in it."
        )

    def check_corners(self, piece: Piece) -> None:
        """Refuse sharp edges within a formula, and corners that the liquid would wick along."""
        ends, size = piece.sides.ends[~piece.sides.inner], extent(piece.points)
        self.check_values(piece.points[ends[:, 0]], size)
        for (name, wall), on in zip(self.walls.items(), piece.on.T, strict=True):
            if (place := kink(wall, piece.points[ends[on[ends].all(axis=1)]])) is not None:
                raise InputError(
                    f"boundary.{name}.wall has a sharp edge near {place_text(place, size)}, "
                    "which cmcfd cannot divide into faces. Write the solid with and, or, abs, min "
                    'and max alone for its edges, as in "z < abs(x)" for a groove.'
                )
        for k in np.flatnonzero(piece.on.sum(axis=1) == 2):
            pair = dict(compress(self.contacts.items(), piece.on[k]))
            if sum(it.cosine(piece.points[k]) for it in pair.values()) > 0:
                check_corner(pair, piece.points[k])

    def _misfit(self, piece: Piece) -> tuple[Array, Array]:
        """The errors (k,) in the cosine along the contact lines, and their slopes (k, 3).

        The slopes are by a shift of the centre, in radii, at constant volume.
        """
        ball, errors, slopes = piece.carrier, [], []
        assert isinstance(ball, Sphere)
        swell = -piece.areas.sum(axis=0) / piece.area
        for contact, on in zip(self.contacts.values(), piece.on.T, strict=True):
            x = piece.points[on]
            n, m, weight = ball.normal(x), contact.wall.normal(x), max(len(x), 1) ** -0.5
            cosine = dot(n, m)
            onward = unit(n - cosine[:, None] * m)
            turn = dot(n, contact.wall.turn(x, onward)) / np.maximum(dot(onward, n), 0.1)
            slope = ball.radius * turn[:, None] * (n + swell) - m - np.outer(cosine, swell)
            errors.append(weight * (cosine - np.clip(contact.cosine(x), *FITTED_COSINES)))
            slopes.append(weight * slope)
        return np.nan_to_num(np.concatenate(errors)), np.nan_to_num(np.vstack(slopes))

    def _shift(self, piece: Piece, longest: float) -> Array:
        """A damped Gauss–Newton step of the centre, in radii."""
        errors, slopes = self._misfit(piece)
        shift = -np.linalg.solve(slopes.T @ slopes + 0.02 * np.eye(3), slopes.T @ errors)
        return shift * longest / max(longest, float(norm(shift)))

    def _largest_cosine(self, piece: Piece) -> float:
        """The largest cosine, without its sign, between the ball and a wall."""
        lines = zip(self.walls.values(), (piece.points[on] for on in piece.on.T), strict=True)
        cosines = [dot(wall.normal(x), piece.carrier.normal(x)) for wall, x in lines]
        return float(np.abs(np.concatenate(cosines)).max())

    def fitted(self, piece: Piece) -> Iterator[Piece]:
        """Balls of the same volume that come ever nearer to the contact angles."""
        ball, longest = piece.carrier, 0.4
        assert isinstance(ball, Sphere)
        volume = free_volume(ball, self.walls)
        for _ in range(FIT_STEPS):
            errors, shift = self._misfit(piece)[0], self._shift(piece, longest)
            if norm(shift) < 0.01:
                return
            centre = ball.point + ball.radius * shift
            keeps_radius = self.volume is None and len(self.walls) == 1
            new = Sphere(centre, ball.radius) if keeps_radius else None
            new = new or self.grown(centre, volume, ball.radius)
            pieces = self.cut(new, self.walls, new.radius) if new else []
            if (
                new
                and len(pieces) == 1
                and (pieces[0].touched >= piece.touched).all()
                # Only liquid that a corner repels is to change its topology.
                and (pieces[0].euler == piece.euler or piece.on.sum(axis=1).max() > 1)
                and self._largest_cosine(pieces[0]) < max(TANGENT, self._largest_cosine(piece))
                and norm(self._misfit(pieces[0])[0]) < norm(errors)
            ):
                ball, piece = new, pieces[0]
                yield piece
            else:
                longest = float(norm(shift)) / 2

    def best_fit(self, first: Piece) -> list[Piece]:
        """Pieces ever nearer to the contact angles. The last may wet more walls, if far better."""
        pieces = [first, *self.fitted(first)]
        ball, misfit = pieces[-1].carrier, norm(self._misfit(pieces[-1])[0])
        if len(self.walls) == 1 or self.volume is None or self.problem.topology or misfit < 0.25:
            return pieces
        piece = pieces[-1]
        for _ in range(FIT_STEPS // 2):
            assert isinstance(ball, Sphere)
            centre = ball.point + ball.radius * self._shift(piece, 0.4)
            if (new := self.grown(centre, self.volume, ball.radius)) is None:
                break
            found = self.cut(ball := new, self.walls, new.radius)
            if len(found) != 1 or (found[0].touched < first.touched).any():
                break
            piece = found[0]
            if norm(self._misfit(piece)[0]) < misfit / 3 and self._largest_cosine(piece) < TANGENT:
                return [*pieces, piece, *self.fitted(piece)]
        return pieces

    def _growth(self, radius: float) -> float:
        """The force with which a ball's free surface would swell, at the fixed pressure."""
        ball, setting, total = Sphere(self.point, radius), self.setting, 0.0
        for piece in self.cut(ball, self.walls, radius):
            pressure = setting.body.pressure_at(piece.points.mean(axis=0), setting.body.held)
            total += piece.area * float(pressure / setting.sheet.tension - 2 / radius)
            ends = piece.sides.ends[~piece.sides.inner]
            for contact, on in zip(self.contacts.values(), piece.on.T, strict=True):
                x, onward = piece.points[ends[on[ends].all(axis=1)]].swapaxes(0, 1)
                cosine = dot(ball.normal(x), contact.wall.normal(x)).clip(-0.95, 0.95)
                total += norm(onward - x) @ ((contact.cosine(x) - cosine) / np.sqrt(1 - cosine**2))
        return total

    def _sucked(self, least: float, most: float) -> float:
        """The radius of the largest ball that suction leaves in a crevice, or the ``least``."""
        radii = np.geomspace(most, least, int(np.log(most / least) / np.log(SHRINKING)) + 2)
        return next((float(radius) for radius in radii[:-1] if self._growth(radius) > 0), least)

    def _lifted(self, ball: Sphere) -> Iterator[Sphere]:
        """The ball, and then ever further off the nearest solid, which it may have swallowed."""
        yield ball
        wall = min(self.walls.values(), key=lambda it: distance(it, ball.point))
        foot = nearest(wall, ball.point)
        for depth in 0.6 ** np.arange(1, 10):
            yield Sphere(foot + (1 - depth) * ball.radius * wall.normal(foot), ball.radius)

    def pieces_of_ball(self) -> list[Piece]:
        """What the solids leave of a ball, the likeliest first."""
        for ball in self._lifted(self.first_ball):
            if found := [it for it in self.cut(ball, self.walls, ball.radius) if it.touched.any()]:
                break
        else:
            raise InputError(
                f"{_listed(self.walls)} no free surface to the liquid at {self.where}. "
                "Set surface.near to another point, or change the volume."
            )
        first: Piece | None = found[0]
        if len(found) > 1 and found[1].area > 1e-3 * found[0].area:
            first = next(self._connected(self._resized(OTHER_SIZES), found[0].touched), None)
        if first is None:
            if self.problem.topology is not None:
                touched = dict(compress(self.walls.items(), found[1].touched))
                raise InputError(
                    f"{_listed(touched)} the liquid at {self.where} with several free surfaces, "
                    "but surface.topology has one. Remove that, or set surface.near to another "
                    "point. A formula that forms a tube needs its axis."
                )
            self.check_corners(first := together(self._in_sight(found)))
            return [first]
        pieces = self.best_fit(first)[::-1]
        # Curved walls open otherwise elsewhere, and liquid that a corner repels may leave it.
        self.check_corners(pieces[0] if pieces[0].topology[1] else first)
        return pieces

    def _in_sight(self, pieces: Sequence[Piece]) -> list[Piece]:
        """Those pieces of a ball that no solid hides from its centre, or else all but crumbs."""
        pieces = [piece for piece in pieces if piece.area > 1e-3 * pieces[0].area]
        shares, seen = np.linspace(0.02, 0.98, 49)[:, None, None], []
        for piece in pieces:
            centre = piece.carrier.point
            rays = centre + shares * (piece.points[:: len(piece.points) // 50 + 1] - centre)
            is_free = np.all([wall.height(rays) > 0 for wall in self.walls.values()], axis=(0, 1))
            seen += [piece] * bool(is_free.any())
        return seen or pieces

    def _resized(self, sizes: Sequence[float]) -> list[Sphere]:
        ball = self.first_ball
        return [Sphere(ball.point, it * ball.radius) for it in sizes]

    def _connected(self, balls: Iterable[Sphere], touched: Array) -> Iterator[Piece]:
        """The piece of each ball that leaves one free surface, on all the ``touched`` walls."""
        for ball in balls:
            found = self.cut(ball, self.walls, ball.radius)
            if len(found) == 1 and (found[0].touched >= touched).all():
                yield found[0]


def _is_slender(wall: Wall, point: Array, depth: float) -> bool:
    """Whether the solid about a point within it is a rod or a needle, which a drop can wrap."""
    directions = unit(np.random.default_rng(0).normal(size=(200, 3)))
    outside = float(np.mean(wall.height(point + 2 * depth * directions) > 0))
    return isinstance(wall, Cylinder) or 0.65 < outside < 1


def _listed(walls: Mapping[str, Wall]) -> str:
    """The walls as the subject of "to leave"."""
    names = " and ".join(f"boundary.{name}.wall" for name in walls)
    return f"{names} leave{'s' * (len(walls) == 1)}"
