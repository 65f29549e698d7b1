"""Continuous piecewise polynomials along a meridian, in a coordinate u from 0 to 1.

An element that ends on the axis has no node there. Its functions are even or odd in the distance
from that pole, as the Fourier parts of any smooth field on the surface are.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from cmcfd.arrays import Array
from cmcfd.caches import cached_property

EVEN, ODD = 0, 1
PLAIN = 2  # the kind of an element without a pole


def _series(degree: int, kind: int) -> slice:
    """The Legendre polynomials that an element of that kind uses."""
    return np.s_[: degree + 1] if kind == PLAIN else np.s_[kind : 2 * degree : 2]


@cache
def _reference(degree: int, kind: int) -> tuple[Array, Array]:
    """An element's nodes, and the Legendre series (terms, nodes) of their Lagrange functions.

    It runs from -1 to 1, on Gauss–Lobatto's nodes. Or it runs from a pole at 0 to 1, and their
    squares are Gauss–Radau's, so that a load's nodal values integrate well against r dr.
    """
    whole = degree if kind == PLAIN else 2 * degree - 1
    top, below = legendre.Legendre.basis(degree), legendre.Legendre.basis(degree - 1)
    if kind == PLAIN:
        nodes = np.r_[-1, np.real(top.deriv().roots()), 1]
    else:
        nodes = np.sqrt((np.r_[np.real((top - below).roots())[:-1], 1] + 1) / 2)
    series = np.zeros((whole + 1, len(nodes)))
    own = _series(degree, kind)
    series[own] = np.linalg.inv(legendre.legvander(nodes, whole)[:, own])
    return nodes, series


@cache
def _cosines(degree: int, kind: int, order: int) -> Array:
    """The Chebyshev series (2 × degree, degree + 1) of a derivative of the Lagrange functions.

    Such a series is summed with one cosine. A pole's element is padded with a first function, 0.
    """
    count, series = 2 * degree, legendre.legder(_reference(degree, kind)[1], order)
    angles = (np.arange(count) + 0.5) * np.pi / count
    values = legendre.legval(np.cos(angles), series).T
    found = np.linalg.solve(np.cos(np.outer(angles, np.arange(count))), values)
    return np.pad(found, ((0, 0), (int(kind != PLAIN), 0)))


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    places, weights = legendre.leggauss(count)
    return (places + 1) / 2, weights / 2


class Elements:
    """Polynomials of one degree between the ``breaks``. ``poles`` says which ends are on the axis.

    Matrices are dense, but for linear elements, of which there may be very many.
    """

    def __init__(self, breaks: Array, degree: int, poles: tuple[bool, bool]) -> None:
        self.breaks, self.degree, self.poles = breaks, degree, poles
        self.count, self.widths = len(breaks) - 1, np.diff(breaks)
        inner = (_reference(degree, PLAIN)[0][:-1] + 1) / 2
        nodes = np.r_[(breaks[:-1, None] + self.widths[:, None] * inner).ravel(), 1.0]
        near = _reference(degree, EVEN)[0]
        if poles[0]:
            nodes[1 : degree + 1] = near * self.widths[0]
        if poles[1]:
            nodes[-degree - 1 : -1] = 1 - near[::-1] * self.widths[-1]
        self.nodes = nodes[int(poles[0]) : len(nodes) - poles[1]]
        places, weights = _gauss(2 * degree if any(poles) else degree + 2)
        self.places = (breaks[:-1, None] + self.widths[:, None] * places).ravel()
        self.weights = np.outer(self.widths, weights).ravel()

    def element_of(self, u: Array) -> Array:
        return np.searchsorted(self.breaks[1:-1], u)

    def matrix(self, u: Array, parity: int = EVEN, order: int = 0, own: Array | None = None) -> Any:
        """From nodal values to their interpolant at u, or a derivative, in the elements ``own``."""
        own, degree = self.element_of(u) if own is None else own, self.degree
        rate = 2 / self.widths[own]
        local = (u - self.breaks[own]) * rate - 1
        ends = [own == end for end in (0, self.count - 1)]
        for is_pole, sign, is_end in zip(self.poles, (1, -1), ends, strict=True):
            if is_pole:
                local[is_end], rate[is_end] = (
                    (1 + sign * local[is_end]) / 2,
                    sign * rate[is_end] / 2,
                )
        terms = np.cos(np.arccos(local.clip(-1, 1))[:, None] * np.arange(2 * degree))
        values = terms @ _cosines(degree, PLAIN, order)
        for is_pole, sign, is_end in zip(self.poles, (1, -1), ends, strict=True):
            if is_pole:
                values[is_end] = (terms[is_end] @ _cosines(degree, parity, order))[:, ::sign]
        values *= rate[:, None] ** order
        columns = own[:, None] * degree + np.arange(degree + 1)
        kept = np.s_[:, int(self.poles[0]) : self.count * degree + 1 - self.poles[1]]
        if degree == 1:
            from scipy.sparse import csr_array

            entries = values.ravel(), columns.ravel(), 2 * np.arange(len(u) + 1)
            return csr_array(entries, (len(u), self.count + 1))[kept]
        dense = np.zeros((len(u), self.count * degree + 1))
        dense[np.arange(len(u))[:, None], columns] = values
        return dense[kept]

    def _each(self, make: Any) -> list[Any]:
        """For even and for odd functions, which differ only at a pole."""
        even = make(EVEN)
        return [even, make(ODD) if any(self.poles) else even]

    @cached_property
    def values(self) -> list[Any]:
        """By parity, the matrix to the values at the quadrature's places."""
        return self._each(lambda parity: self.matrix(self.places, parity))

    @cached_property
    def slopes(self) -> list[Any]:
        return self._each(lambda parity: self.matrix(self.places, parity, 1))

    def _sided(self, parity: int, order: int) -> tuple[Any, Any]:
        """A derivative at the nodes, in the element before each and in the one after."""
        sides = (self.element_of(self.nodes + nudge) for nudge in (-1e-13, 1e-13))
        before, after = (self.matrix(self.nodes, parity, order, own) for own in sides)
        return before, after

    @cached_property
    def first(self) -> list[Any]:
        """By parity, the derivative at the nodes. Between two elements it is their mean."""
        return self._each(lambda parity: sum(self._sided(parity, 1)) / 2)

    @cached_property
    def tails(self) -> list[Array]:
        """By parity, the matrix to each element's last coefficient."""

        def last(parity: int) -> Array:
            degree, found = self.degree, np.zeros((self.count, self.count * self.degree + 1))
            for k in range(self.count):
                found[k, k * degree : (k + 1) * degree + 1] = _reference(degree, PLAIN)[1][-1]
            for is_pole, sign in zip(self.poles, (1, -1), strict=True):
                if is_pole:
                    row = found[::sign, ::sign][0]
                    row[:], row[1 : degree + 1] = 0, _reference(degree, parity)[1][parity - 2]
            return found[:, int(self.poles[0]) : found.shape[1] - self.poles[1]]

        return self._each(last)

    @cached_property
    def integral(self) -> Array:
        """The matrix from the nodal values of an even function to its integral up to each node."""
        knots, (places, weights) = np.r_[0, self.nodes, 1], _gauss(self.degree)
        u = (knots[:-1, None] + np.diff(knots)[:, None] * places).ravel()
        parts = weights @ self.matrix(u).reshape(len(knots) - 1, len(places), -1)
        return np.cumsum(np.diff(knots)[:, None] * parts, axis=0)
