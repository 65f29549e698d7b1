"""Whether a grid sees the problem that it is given. Between its nodes it is blind."""

import numpy as np

from cmcfd.equations.system import Balance

LARGEST_CHECKED = 70_000  # nodes


def load_is_missed(balance: Balance) -> bool:
    """Whether the load between the nodes differs much from the interpolant of its nodal values."""
    grid, x, load = balance.system.grid, balance.state.x, balance.setting.load
    if load is None or grid.nodes > LARGEST_CHECKED:
        return False
    lines = grid.even_lines(max(67, grid.shape[0] + 2), max(191, grid.shape[1] + 2))
    true = load(grid.resample(x, *lines))
    miss = np.abs(true - grid.resample(load(x), *lines)).max()
    return bool(
        miss > 0.05 * np.abs(true).max() + 1e-3 * balance.setting.surface_tension / balance.length
    )
