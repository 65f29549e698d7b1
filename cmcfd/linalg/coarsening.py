"""Transfers between a lattice and the one made of every other line."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cmcfd.arrays import Array
from cmcfd.linalg import compiled
from cmcfd.linalg.stencil import OFFSETS, Lattice, Stencil


def _parents(count: int, periodic: bool, halve: bool) -> Array:
    """For each fine line, the two coarse lines (count, 2) whose mean it takes."""
    lines = np.arange(count)
    if not halve:
        return np.stack([lines, lines], axis=1)
    parents = np.stack([lines // 2, (lines + 1) // 2], axis=1)
    if count % 2 == 0:
        parents[-1] = (count // 2 - 1, 0) if periodic else count // 2
    return parents


def _interpolation(parents: Array) -> Any:
    lines = np.repeat(np.arange(len(parents)), 2)
    return sparse.csr_array((np.full(lines.size, 0.5), (lines, parents.ravel())))


@dataclass(frozen=True, eq=False)
class Coarsening:
    """Bilinear interpolation P, its transpose, and the coarse operator PᵀAP."""

    fine: Lattice
    coarse: Lattice
    down: Array
    along: Array

    @staticmethod
    def of(fine: Lattice) -> "Coarsening":
        # A short direction stays as it is: the coarsest level must resolve the unstable modes.
        shortest = min(24, max(fine.rows, fine.columns))
        down = _parents(fine.rows, False, fine.rows >= shortest)
        along = _parents(fine.columns, fine.periodic, fine.columns >= max(shortest, 8))
        coarse = replace(fine, rows=int(down.max()) + 1, columns=int(along.max()) + 1)
        return Coarsening(fine, coarse, down, along)

    def prolong(self, x: Array) -> Array:
        fine, coarse = self.fine, self.coarse
        if not compiled.available():
            grid = x.reshape(coarse.rows, coarse.columns)
            return (_interpolation(self.down) @ grid @ _interpolation(self.along).T).ravel()
        out = np.empty(fine.nodes)
        arguments = (fine.columns, coarse.columns, self.down, self.along, x, out)
        compiled.call("prolong", *arguments, span=range(fine.rows), nodes=fine.nodes)
        return out

    def restrict(self, f: Array) -> Array:
        fine, coarse = self.fine, self.coarse
        if not compiled.available():
            grid = f.reshape(fine.rows, fine.columns)
            out = (_interpolation(self.down).T @ grid @ _interpolation(self.along)).ravel()
            return coarse.tidy(out)
        out = np.zeros(coarse.nodes)
        arguments = (fine.rows, fine.columns, coarse.columns, self.down, self.along, f, out)
        compiled.call("collect", *arguments, span=range(coarse.rows), nodes=fine.nodes)
        return coarse.tidy(out)

    def galerkin(self, stencil: Stencil) -> Stencil:
        fine, coarse = self.fine, self.coarse
        out = np.zeros((5, coarse.rows, coarse.columns))
        if compiled.available():
            sizes = (fine.rows, fine.columns, coarse.rows, coarse.columns)
            arguments = (*sizes, self.down, self.along, stencil.coefficients, out)
            compiled.call("galerkin", *arguments, span=range(coarse.rows), nodes=fine.nodes)
            return Stencil(coarse, out)
        plain = replace(fine, pole=False, pinned=(False,) * 4)
        lift = sparse.kron(_interpolation(self.down), _interpolation(self.along), format="csr")
        product = (lift.T @ Stencil(plain, stencil.coefficients).sparse() @ lift).tocsr()
        number = np.arange(coarse.nodes).reshape(coarse.rows, coarse.columns)
        for coupling, (down, along) in zip(out, OFFSETS, strict=True):
            own, other = number[: coarse.rows - down], np.roll(number[down:], -along, axis=1)
            coupling[: coarse.rows - down] = product[own.ravel(), other.ravel()].reshape(own.shape)
        return Stencil(coarse, out)
