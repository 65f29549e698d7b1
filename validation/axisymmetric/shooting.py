"""Integrate a meridian, and follow the roots of its end conditions along a parameter."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy import cos, pi, sin
from scipy.integrate import solve_ivp

Array = np.ndarray
# Maps unknowns (n, k) to residuals (m, k). It must be analytic, for complex-step derivatives.
Residual = Callable[[Array], Array]
Event = Literal["fold", "bifurcation"]


class NoEquilibrium(RuntimeError):
    """The branch turns back, bifurcates or is lost before the requested state."""


def meridian(start: tuple, pressure: Array, length: Array, bond: float = 0.0) -> Array:
    """r, z, ψ, area, ∫ π r² dz and ∫ π r² z dz after `length`, for a batch of starts (r, z, ψ)."""
    initial = np.array(np.broadcast_arrays(*start, 0, 0, 0, pressure)[:6])

    def slope(_: float, flat: Array) -> Array:
        r, z, psi = flat.reshape(initial.shape)[:3]
        rise = sin(psi)
        disc = pi * r * r * rise
        turn = pressure - bond * z - rise / r
        return (length * np.array([cos(psi), rise, turn, 2 * pi * r, disc, disc * z])).ravel()

    # Each component's absolute tolerance follows its dimension, so that units do not matter.
    scale = 1e-14 * np.abs(length).max() ** np.array([1, 1, 0, 2, 3, 4])
    atol = scale.repeat(initial[0].size)
    # The error control cannot see the complex steps, and on a cylinder would take one stride.
    steps = {"first_step": 0.1, "max_step": 0.1}
    path = solve_ivp(slope, (0, 1), initial.ravel(), "DOP853", rtol=1e-12, atol=atol, **steps)
    return path.y[:, -1].reshape(initial.shape) * (1 if path.success else np.nan)


def sag(radius: float, filling: Array | float) -> Array:
    """radius (1 − cos filling), without the cancellation at small angles."""
    return 2 * radius * sin(filling / 2) ** 2


def solve(residual: Residual, guess: list) -> Array:
    """The root of F at the end of the path F(x) = (1 − t) F(guess), t from 0 to 1."""
    offset = residual(np.array(guess))[:, None]
    x, event = follow(lambda x: residual(x[:-1]) - (1 - x[-1]) * offset, np.append(guess, 0), 1)
    if event:
        raise NoEquilibrium(f"a growing drop meets a {event} before it reaches this state")
    return x[:-1]


def follow(residual: Residual, x: Array, goal: float) -> tuple[Array, Event | None]:
    """Raise the last unknown to `goal` by pseudo-arclength steps, or stop at the first event.

    At a fold the tangent's last entry changes sign, and at a bifurcation the determinant of the
    Jacobian bordered by the tangent. Steps that cross either are first halved, in case they only
    jumped to a nearby branch.
    """
    along = np.eye(len(x))[-1]
    point, step, growth = _correct(residual, x, along, 1.0), 0.25, 1.5
    while point is not None and step > 1e-7:
        x, tangent, signs = point
        remaining = (goal - x[-1]) / tangent[-1]
        landing = remaining <= step
        guess = x + min(step, remaining) * tangent
        if landing:
            trial = _correct(residual, guess, along, 0.3 * step)
        else:  # only a stepping stone, so it need not be exact
            trial = _correct(residual, guess, tangent, 0.3 * step, tolerance=3e-3 * step)
        if trial is None or trial[0][-1] > goal + 1e-12:
            step /= 2
        elif (crossed := trial[2] * signs < 0).any():
            if step < 2e-3:
                shares = np.where(crossed, signs / (signs - trial[2]), np.inf)
                which = int(shares.argmin())
                near = x + shares[which] * (trial[0] - x)
                if (event := _locate(residual, near, tangent, step / 2, which)) is not None:
                    return event, "bifurcation" if which else "fold"
            step, growth = step / 2, 1.0
        elif landing:
            return trial[0], None
        else:
            point, step, growth = trial, min(growth * step, 1.0), min(1.5, growth + 0.1)
    raise NoEquilibrium("the shooting method lost the branch")


def _locate(
    residual: Residual, near: Array, tangent: Array, spacing: float, which: int
) -> Array | None:
    """The zero of one event function, by a cubic through four solutions around `near`.

    They keep their distance, because at a bifurcation Newton magnifies the integrator's error.
    """
    solutions, values = [], []
    for offset in (-1.5, -0.5, 0.5, 1.5):
        point = _correct(residual, near + offset * spacing * tangent, tangent, spacing)
        if point is None:
            return None
        solutions.append(point[0])
        values.append(point[2][which])
    return np.polyfit(values, solutions, 3)[-1]


def _correct(
    residual: Residual, guess: Array, normal: Array, reach: float, tolerance: float = 1e-9
) -> tuple[Array, Array, Array] | None:
    """Newton in the plane through `guess`: the root, its tangent and the two event functions."""
    x = guess
    for _ in range(8):
        values = residual(x[:, None] + 1e-30j * np.eye(len(x)))
        matrix = np.vstack([values.imag * 1e30, normal])
        change = np.linalg.solve(matrix, np.append(values[:, 0].real, 0))
        x = x - change
        if not np.linalg.norm(x - guess) <= reach or abs(values.imag).max() > 1e-10:
            return None  # strayed, or took the logarithm of a negative volume
        if np.linalg.norm(change) < tolerance:
            tangent = np.linalg.solve(matrix, np.eye(len(x))[-1])
            matrix[-1] = tangent = tangent / np.linalg.norm(tangent)
            return x, tangent, np.array([tangent[-1], np.linalg.det(matrix)])
    return None


def radians(angle: float) -> float:
    if not 0 < angle < 180:
        raise ValueError(f"a contact angle must lie between 0 and 180 degrees, got {angle}")
    return angle * pi / 180


def require_positive(**numbers: float) -> None:
    for name, number in numbers.items():
        if not 0 < number < np.inf:
            raise ValueError(f"{name} must be positive, got {number}")
