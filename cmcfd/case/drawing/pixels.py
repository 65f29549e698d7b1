"""The outline that a staircase of pixels stands for. All lengths are in pixels."""

import numpy as np

from cmcfd.arrays import Array, cross, dot, norm, unit
from cmcfd.geometry.splines import smoothed

# A corner is judged over chords this long, on which half a pixel makes an angle of 4°.
REACH = 8
SHARP = np.radians(30)
# The wavelengths to try removing; how far the result may lie from the staircase at any point, and
# on average over half a wavelength.
WIDTHS = (256, 128, 64, 32, 16, 8, 4)
SLACK, BIAS = 0.9, 0.2


def without_steps(points: Array, *, closed: bool) -> tuple[Array, Array]:
    """Points (n, 3) on the smoothest curve within a pixel of the given ones, and its corners."""
    path = np.vstack([points, points[:1]]) if closed else points
    lengths = np.r_[0, np.cumsum(norm(np.diff(path, axis=0)))]
    sites = np.linspace(0, lengths[-1], int(np.clip(lengths[-1], 16, 100_000)) + 1)
    path = np.column_stack([np.interp(sites, lengths, column) for column in path.T])
    corners = _corners(path[:-1] if closed else path, closed)
    if closed and not corners:
        return _smoothest(path, periodic=True)[:-1], np.zeros(0, dtype=int)
    count = len(path) - 1
    if closed:
        stops = [*corners.items(), (min(corners) + count, corners[min(corners)])]
        path = np.vstack([path[:-1], path])
    else:
        stops = [(0, path[0]), *corners.items(), (count, path[-1])]
    # The pixels next to a corner round it off, so they are left out.
    runs = [
        _smoothest(np.vstack([first, path[a + 3 : b - 2], last]), periodic=False)[:-1]
        for (a, first), (b, last) in zip(stops[:-1], stops[1:], strict=True)
    ]
    starts = np.cumsum([0, *map(len, runs)])[:-1]
    if closed:
        return np.concatenate(runs), starts
    return np.concatenate([*runs, path[-1:]]), starts[1:]


def _corners(points: Array, closed: bool) -> dict[int, Array]:
    """The sharp places: unlike a bend, a corner turns as much over short chords as over long."""
    count = len(points)
    if count < 8 * REACH:
        return {}

    calm = np.mean([np.roll(points, k, 0) for k in range(-2, 3)], axis=0)

    def turn(reach: int) -> Array:
        before, after = calm - np.roll(calm, reach, 0), np.roll(calm, -reach, 0) - calm
        return np.arctan2(norm(cross(before, after)), dot(before, after))

    near, far = turn(REACH), turn(2 * REACH)
    sharp = (near > SHARP) & (far > SHARP) & (near > 0.7 * far)
    if not closed:
        sharp[: 2 * REACH] = sharp[-2 * REACH :] = False
    score = np.where(sharp, near + far, 0)
    found = {}
    while score.any():
        k = int(score.argmax())
        score[np.arange(k - REACH, k + REACH + 1) % count] = 0
        found[k] = _apex(points[np.arange(k - 2 * REACH, k + 2 * REACH + 1) % count])
    return dict(sorted(found.items()))


def _apex(window: Array) -> Array:
    """Where the lines along the two sides meet, if that is near the middle of the window."""
    middle, system, right = window[2 * REACH], np.zeros((3, 3)), np.zeros(3)
    for side in (window[: 2 * REACH - 1], window[2 * REACH + 2 :]):
        centre = side.mean(axis=0)
        along = np.linalg.svd(side - centre)[2][0]
        across = np.eye(3) - np.outer(along, along)
        system, right = system + across, right + across @ (centre - middle)
    offset = np.linalg.lstsq(system, right, rcond=1e-6)[0]
    return middle + offset if norm(offset) < REACH / 2 else middle


def _smoothest(run: Array, *, periodic: bool) -> Array:
    length = norm(np.diff(run, axis=0)).sum()
    if norm(run[-1] - run[0]) > length / 2 and _fits(run[[0, -1]], run, length):
        return run[[0, -1]]
    # A width nearer to the whole length would shrink the outline.
    for width in [it for it in WIDTHS if it < length / 4] or [length / 4]:
        if _fits(curve := smoothed(run, width, periodic=periodic), run, width):
            break
    return curve


def _fits(curve: Array, run: Array, width: float) -> bool:
    from scipy.ndimage import uniform_filter1d
    from scipy.spatial import KDTree

    steps = np.diff(curve, axis=0)
    k = KDTree(curve[:-1] + steps / 2).query(run)[1]
    offsets = cross(run - curve[k], unit(steps[k]))[:, 2]
    means = uniform_filter1d(offsets, max(int(width / 2), 1))
    return bool(np.abs(offsets).max() < SLACK and np.abs(means).max() < BIAS)
