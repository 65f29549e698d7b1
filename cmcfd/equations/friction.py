"""The energy that contact lines have lost since they left their footprints.

The energy counts a wetted wall at its advancing angle, so only a line that recedes loses any:
σ (cos receding - cos advancing) for each unit of area that it lays dry.
"""

import numpy as np
from numpy.polynomial import legendre

from cmcfd.arrays import Array, cross, dot
from cmcfd.equations.system import Balance
from cmcfd.geometry.supports import receding

_LEVELS, _WEIGHTS = legendre.leggauss(8)  # across the strip between a line and its footprint
_VALUES = legendre.legvander(_LEVELS, len(_LEVELS) - 1)
_SLOPES = legendre.legval(_LEVELS, legendre.legder(np.eye(len(_LEVELS)))).T @ np.linalg.inv(_VALUES)


def _lost_by(balance: Balance, name: str) -> float:
    """Per unit tension, by the nodes of one edge."""
    contact, zoning = balance.place.rimmed[name], balance.place.zonings[name]
    grid, x = balance.system.grid, balance.line(name)
    if not (zoning.held | (zoning.slip < 0)).any():
        return 0.0
    strip: Array = np.tile(x, (len(_LEVELS), 1, 1))
    pulls, homes = np.zeros(strip.shape), zoning.face
    if zoning.held.any():  # such a node has receded over the dry one of its faces
        assert contact.faces is not None
        steps = balance.system.side * balance.tangents(name)
        wetted = zoning.wetted(contact.faces, x, steps, grid.edges[name].closed)
        homes = zoning.face + zoning.other - wetted
    for face in np.unique(homes).tolist():
        own = np.flatnonzero(homes == face)
        gaps, feet, _ = contact.past_footprint(face, x[own])
        is_behind = (zoning.slip[own] < 0) | (zoning.held[own] & (gaps < 0))
        moves = (feet - x[own]) * is_behind[:, None]
        ahead, back = contact.on(face), contact.on(receding(face))
        points = ahead.wall.project(
            (x[own] + (1 + _LEVELS[:, None, None]) / 2 * moves).reshape(-1, 3)
        )
        pull = (back.cosine(points) - ahead.cosine(points))[:, None] * ahead.wall.normal(points)
        strip[:, own], pulls[:, own] = (it.reshape(len(strip), -1, 3) for it in (points, pull))
    onward = cross(balance.system.side * grid.tangents(grid.edges[name], strip), pulls)
    return float(_WEIGHTS @ dot(np.tensordot(_SLOPES, strip - x, 1), onward).sum(axis=1))


def friction(balance: Balance) -> float:
    """The sum over all contact lines on walls with hysteresis."""
    return sum(
        part.tension * _lost_by(part, name)
        for part in (balance.parts if balance.place.rimmed else ())
        for name, contact in part.place.rimmed.items()
        if contact.footprint
    )
