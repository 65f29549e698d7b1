"""Nearest neighbours, without the import of ``scipy.spatial``, which slows a short run."""

import numpy as np

from cmcfd.arrays import Array
from cmcfd.linalg import compiled

MOST_SWEPT = 30_000  # points, beyond which SciPy's tree repays its import


class Finder:
    """Sorts points (n, c) along their widest axis, and sweeps outward from each query."""

    def __init__(self, points: Array) -> None:
        self.n, self.tree = len(points), None
        if compiled.available() and 0 < self.n <= MOST_SWEPT and np.isfinite(points).all():
            self.axis = int(np.ptp(points, axis=0).argmax())
            self.order = np.argsort(points[:, self.axis], kind="stable")
            self.points = compiled.doubles(points[self.order])
        else:
            from scipy.spatial import KDTree

            self.tree = KDTree(points)

    def query(self, places: Array, k: int = 1) -> tuple[Array, Array]:
        """The distances and numbers (m, k) of the nearest points, or (m,) if k is 1."""
        if self.tree is not None:
            return self.tree.query(places, k)
        shape = (len(places), k) if k > 1 else len(places)
        squares, ranks = np.full(shape, np.inf), np.zeros(shape, np.intp)
        given = self.points.shape[1], self.axis, k, self.points, compiled.doubles(places)
        compiled.run(compiled.kernels.nearest(*given, squares, ranks))
        return np.sqrt(squares), self.order[ranks]
