"""The smooth walls that a run sweeps out, along an axis or round it."""

import numpy as np

from cmcfd.arrays import Array, dot, norm
from cmcfd.geometry.shells.runs import Arc, Line, Run
from cmcfd.geometry.smooth.filling import Filled
from cmcfd.geometry.walls import Cone, Cylinder, Plane, Sphere, Wall, frame
from cmcfd.immutable import immutable

UP = np.array([0.0, 0.0, 1.0])
# A line that is this near to level or upright is so. Its cone's tip would drown in rounding.
_ALIGNED = 1e-12
_STEEP = 1e-4


def in_plan(x: Array) -> Array:
    """x + i y."""
    return x[..., 0] + 1j * x[..., 1]


def in_space(z: Array | complex, height: Array | float = 0.0) -> Array:
    z = np.asarray(z)
    return np.stack(np.broadcast_arrays(z.real, z.imag, height), axis=-1)


def meridian(x: Array, axis: Array = UP) -> tuple[Array, Array]:
    """r + i z about a unit axis through the origin, and unit vectors away from the axis."""
    along = dot(x, axis)
    out = x - along[..., None] * axis
    radius = norm(out)
    # On the axis any direction serves, and what rounding leaves of ``out`` is none.
    if (on_axis := radius <= 1e-14 * np.abs(along)).any():
        out = np.where(on_axis[..., None], frame(axis)[0], out)
    return radius + 1j * along, out / norm(out)[..., None]


def from_meridian(z: Array, out: Array, axis: Array = UP) -> Array:
    return z.real[..., None] * out + z.imag[..., None] * axis


@immutable
class Extruded(Filled):
    """The wall along z over a run in x and y."""

    point: Array
    run: Run

    def level(self, x: Array) -> tuple[Array, Array]:
        foot = self.run.foot(place := in_plan(x))
        return ((place - foot.point) * foot.normal.conj()).real, in_space(foot.normal)

    def turn(self, x: Array, move: Array) -> Array:
        foot = self.run.foot(in_plan(x))
        tangent = in_space(1j * foot.normal)
        return (foot.curvature * dot(move, tangent))[..., None] * tangent


@immutable
class Revolved(Filled):
    """The wall round the unit ``axis`` through ``origin``, whose meridian is a run in r and z."""

    origin: Array
    axis: Array
    run: Run

    @property
    def point(self) -> Array:  # type: ignore[override]
        return self.origin + self.run.polygon.imag.max() * self.axis

    def level(self, x: Array) -> tuple[Array, Array]:
        place, out = meridian(x - self.origin, self.axis)
        foot = self.run.foot(place)
        height = ((place - foot.point) * foot.normal.conj()).real
        return height, from_meridian(foot.normal, out, self.axis)

    def turn(self, x: Array, move: Array) -> Array:
        place, out = meridian(x - self.origin, self.axis)
        foot = self.run.foot(place)
        tangent = from_meridian(1j * foot.normal, out, self.axis)
        onward = np.cross(self.axis, out)
        # At a pole the two curvatures are equal.
        at_pole = place.real * np.abs(foot.curvature) < 1e-8 * np.abs(foot.normal.imag)
        at_pole &= np.abs(foot.normal.real) < 1e-6
        radius = np.where(at_pole, 1, np.maximum(place.real, 1e-300))
        hoop = np.where(at_pole, foot.curvature, foot.normal.real / radius)
        along, round_ = foot.curvature * dot(move, tangent), hoop * dot(move, onward)
        return along[..., None] * tangent + round_[..., None] * onward


def extruded(run: Run, low: float, high: float) -> Wall:
    """The simplest wall over a run."""
    middle = (low + high) / 2
    if isinstance(run, Line):
        return Plane(in_space((run.start + run.stop) / 2, middle), in_space(run.normal))
    if isinstance(run, Arc):
        return Cylinder(in_space(run.centre, high), UP, run.radius, run.side)
    return Extruded(in_space(complex(run.polygon[:-1].mean()), high), run)


def revolved(run: Run, top: float) -> Wall:
    """The simplest wall that a run sweeps out round z. A cylinder's ``point`` is at ``top``."""
    if isinstance(run, Line):
        normal, start = run.normal, run.start
        if abs(normal.real) < _ALIGNED:
            return Plane(start.imag * UP, np.sign(normal.imag) * UP)
        if abs(normal.imag) < _ALIGNED:
            return Cylinder(top * UP, UP, start.real, int(np.sign(normal.real)))
        if abs(normal.imag) > _STEEP:
            tip = start.imag + start.real * normal.real / normal.imag
            half_angle = np.arctan2(abs(normal.imag), normal.real)
            return Cone(tip * UP, -np.sign(normal.imag) * UP, half_angle)
    if isinstance(run, Arc) and run.side > 0 and abs(run.centre.real) < 1e-9 * run.radius:
        return Sphere(run.centre.imag * UP, run.radius)
    return Revolved(np.zeros(3), UP, run)
