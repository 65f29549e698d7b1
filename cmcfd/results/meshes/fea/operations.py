"""Splits, collapses, flips and moves that keep a mesh closed and on its faces and curves.

Each acts at once on many places that do not touch, and returns the mesh itself if there are none.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cmcfd.arrays import Array, dot, norm, unit
from cmcfd.results.meshes.fea.mesh import CORNER, INNER, Mesh, Vertices

LONG, SHORT = 1.38, 0.72  # sides are kept between these multiples of the size
BENT = 18.0  # degrees: a vertex at which a curve turns by more is needed
FAIR = 15.0  # a score to which a collapse may sink, since flips and moves will mend it
FOLDED = -30.0  # the score of a triangle that stands almost upright on its face
GOOD = 35.0  # a score that no move needs to defend


def _independent(order: Array, owners: Array, claims: Array, count: int) -> Array:
    """Items, from those first in ``order``, no two of which claim the same one of ``count`` things.

    Item ``owners[j]`` claims ``claims[j]``. This is Luby's method.
    """
    ranks = np.full(owners.max(initial=0) + 1, len(order))
    ranks[order] = np.arange(len(order))
    is_chosen = np.zeros(len(order) + 1, bool)
    ranks, claims = ranks[owners][ranks[owners] < len(order)], claims[ranks[owners] < len(order)]
    for _ in range(6):
        first = np.full(count, len(order))
        np.minimum.at(first, claims, ranks)
        loses = np.bincount(ranks, first[claims] < ranks, len(order)) > 0
        is_chosen[ranks[~loses[ranks]]] = True
        is_taken = np.zeros(count, bool)
        is_taken[claims[is_chosen[ranks]]] = True
        is_open = np.bincount(ranks, is_taken[claims], len(order))[ranks] == 0
        ranks, claims = ranks[is_open], claims[is_open]
    return order[is_chosen[:-1]]


def _roughly_by(values: Array) -> Array:
    """An order by octave, shuffled within each, so that many neighbours are not in line."""
    shuffle = np.random.default_rng(len(values)).random(len(values))
    return np.argsort(np.floor(np.log2(values + 1e-300)) + shuffle)


def _fans(mesh: Mesh, centres: Array) -> tuple[Array, Array, Array]:
    """The triangles round the vertices, which vertex each belongs to, and where each fan starts."""
    count = mesh.triangles.size
    entries = np.ones(count, bool), mesh.triangles.ravel(), np.arange(0, count + 1, 3)
    table = sparse.csr_array(entries, (count // 3, len(mesh.vertices))).T.tocsr()[centres]
    return (
        table.indices,
        np.repeat(np.arange(len(centres)), np.diff(table.indptr)),
        table.indptr[:-1],
    )


def _is_edge(mesh: Mesh, a: Array, b: Array) -> Array:
    def keys(first: Array, second: Array) -> Array:
        return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)

    known, wanted = keys(mesh.edges.a, mesh.edges.b), keys(a, b)  # the edges are in this order
    return known[np.searchsorted(known[:-1], wanted)] == wanted


def too_long(mesh: Mesh) -> Array:
    """A mask of the edges to split: those beyond their size, and those that cut across a bend."""
    edges, sizes = mesh.edges, mesh.vertices.size
    wanted = (sizes[edges.a] + sizes[edges.b]) / 2
    if len(on := np.flatnonzero(edges.is_curve)):
        numbers, start, stop = mesh.spans(on)
        middles = mesh.geometry.on_curves(numbers, (start + stop) / 2)
        a, b = mesh.vertices.points[edges.a[on]], mesh.vertices.points[edges.b[on]]
        wanted[on[_bends(a, middles, b, 1.3 * BENT)]] *= 0.05
    # Halving a fold only makes more folds, whose sides need not get any shorter.
    is_folded = np.minimum(mesh.scores[edges.left // 3], mesh.scores[edges.right // 3]) < FOLDED
    return (mesh.lengths > LONG * wanted) & ~is_folded


def split(mesh: Mesh, is_cut: Array) -> Mesh:
    """Halve the edges of a mask. A triangle becomes two, three or four."""
    edges, old, which = mesh.edges, mesh.vertices, np.flatnonzero(is_cut)
    if not len(which):
        return mesh
    a, b, on = edges.a[which], edges.b[which], edges.is_curve[which]
    curve, s = np.full(len(which), INNER), np.zeros(len(which))
    if on.any():
        curve[on], start, stop = mesh.spans(which[on])
        s[on] = (start + stop) / 2
    faces = mesh.labels[np.c_[edges.left[which], edges.right[which]] // 3]
    middles, sizes = (old.points[a] + old.points[b]) / 2, (old.size[a] + old.size[b]) / 2
    new = mesh.geometry.placed(Vertices(middles, sizes, curve, s, faces, old.normals[a]))
    vertices, cuts = old + new, np.full((len(mesh.triangles), 3), -1)
    cuts.flat[edges.left[which]] = cuts.flat[edges.right[which]] = len(old) + np.arange(len(which))
    counts = (cuts >= 0).sum(axis=1)
    # Turn each triangle so that its first side is cut and, unless all are, its last is not.
    turns = (((cuts >= 0) & (cuts[:, [2, 0, 1]] < 0)).argmax(axis=1)[:, None] + np.arange(3)) % 3
    nodes = np.hstack([np.take_along_axis(own, turns, 1) for own in (mesh.triangles, cuts)])
    across = [
        norm(vertices.points[nodes[:, i]] - vertices.points[nodes[:, j]])
        for i, j in ((0, 4), (2, 3))
    ]
    patterns = (
        (counts == 0, [0, 1, 2]),
        (counts == 1, [0, 3, 2, 3, 1, 2]),
        ((counts == 2) & (across[0] < across[1]), [3, 1, 4, 0, 3, 4, 0, 4, 2]),
        ((counts == 2) & (across[0] >= across[1]), [3, 1, 4, 0, 3, 2, 3, 4, 2]),
        (counts == 3, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]),
    )
    triangles = np.concatenate([nodes[own][:, order].reshape(-1, 3) for own, order in patterns])
    labels = np.concatenate([mesh.labels[own].repeat(len(order) // 3) for own, order in patterns])
    return Mesh(mesh.geometry, vertices, triangles, labels)


def collapse(mesh: Mesh, below: float = -np.inf) -> Mesh:
    """Move one end of a short edge on to the other, along a curve if it lies on one.

    An edge of a triangle that scores ``below`` that may be of any length, if its going helps.
    """
    edges, vertices, triangles = mesh.edges, mesh.vertices, mesh.triangles
    relative = 2 * mesh.lengths / (vertices.size[edges.a] + vertices.size[edges.b])
    is_poor = np.minimum(mesh.scores[edges.left // 3], mesh.scores[edges.right // 3]) < below
    which = np.flatnonzero((relative < SHORT) | is_poor)
    a, b = np.r_[edges.a[which], edges.b[which]], np.r_[edges.b[which], edges.a[which]]
    which = np.r_[which, which]
    may = (vertices.curve[a] == INNER) | ((vertices.curve[a] >= 0) & edges.is_curve[which])
    may &= np.bincount(triangles.ravel())[a] < 30  # flips open a large fan at far less cost
    may &= ~(edges.is_curve[which] & _holds_bend(mesh)[a])
    # Trying every edge of every vertex would cost six times as much, for no more collapses.
    a, b, which = (own[may] for own in (a, b, which))
    order = _roughly_by(relative[which])
    order = order[
        np.union1d(
            np.unique(a[order], return_index=True)[1],
            np.flatnonzero(is_poor[which[order]] | (len(a) < 6000)),
        )
    ]
    a, b, which = a[order], b[order], which[order]
    if not len(a):
        return mesh
    fan, owner, starts = _fans(mesh, a)
    old, goal = triangles[fan], b[owner]
    stays, new = (
        (old != goal[:, None]).all(axis=1),
        np.where(old == a[owner, None], goal[:, None], old),
    )
    ring = old[np.arange(len(old)), ((old == a[owner, None]).argmax(axis=1) + 1) % 3]
    reach = 2 * norm(vertices.points[ring] - vertices.points[goal])
    reach = np.maximum.reduceat(reach / (vertices.size[ring] + vertices.size[goal]), starts)
    before = np.minimum.reduceat(mesh.scores[fan], starts)
    after = np.minimum.reduceat(np.where(stays, mesh.score(new, mesh.labels[fan]), 99), starts)
    is_good = (after >= np.minimum(FAIR, before)) & (relative[which] < SHORT)
    is_good &= (reach < LONG) | (relative[which] < 0.3)
    if below > 0:
        is_good &= after >= np.minimum(below, before)
        is_good |= is_poor[which] & (after > before + 0.5) & (reach < 1.1 * LONG)
    # A third common neighbour would pinch the surface.
    is_good &= np.add.reduceat(_is_edge(mesh, ring, goal).astype(int), starts) == 2
    is_good &= np.bincount(triangles.ravel())[b] + np.diff(starts, append=len(fan)) > 6
    # Each claims the triangles round both ends, so that no other changes their neighbours.
    good = np.flatnonzero(is_good)
    far, far_owner, _ = _fans(mesh, b[good])
    chosen = _independent(good, np.r_[owner, good[far_owner]], np.r_[fan, far], len(triangles))
    if not len(chosen):
        return mesh
    target = np.arange(len(vertices))
    target[a[chosen]] = b[chosen]
    triangles = target[triangles]
    stays = (triangles != triangles[:, [1, 2, 0]]).all(axis=1)
    fewer = replace(mesh, triangles=triangles[stays], labels=mesh.labels[stays]).compacted()
    return fewer.scored(mesh.scores[stays], (triangles != mesh.triangles)[stays])


def _along_curves(mesh: Mesh) -> tuple[Array, Array]:
    """For each vertex on a curve, its two neighbours there (n, 2), and their values of s."""
    beside, places = np.zeros((len(mesh.vertices), 2), int), np.zeros((len(mesh.vertices), 2))
    if len(on := np.flatnonzero(mesh.edges.is_curve)):
        a, b = mesh.edges.a[on], mesh.edges.b[on]
        beside[b, 0], beside[a, 1] = a, b
        _, places[b, 0], places[a, 1] = mesh.spans(on)
    return beside, places


def _holds_bend(mesh: Mesh) -> Array:
    """A mask of the vertices without which an edge would stray from its curve."""
    before, after = mesh.vertices.points[_along_curves(mesh)[0].T]
    return _bends(before, mesh.vertices.points, after, BENT)


def _bends(a: Array, b: Array, c: Array, degrees: float) -> Array:
    return dot(unit(b - a), unit(c - b)) < np.cos(np.radians(degrees))


def flip(mesh: Mesh, below: float = GOOD) -> Mesh:
    """Take the other diagonal of two triangles where that improves a score ``below`` that."""
    edges, corners = mesh.edges, mesh.triangles.ravel()
    before = np.minimum(mesh.scores[edges.left // 3], mesh.scores[edges.right // 3])
    which = np.flatnonzero(~edges.is_curve & (before < below))
    a, b, left, right = (own[which] for own in (edges.a, edges.b, edges.left, edges.right))
    c, d = (corners[side - side % 3 + (side + 2) % 3] for side in (left, right))
    labels, new = mesh.labels[left // 3], (np.c_[a, d, c], np.c_[d, b, c])
    gain = np.minimum(*(mesh.score(own, labels) for own in new)) - before[which]
    good = np.flatnonzero(gain > 1e-6)
    good = good[(c[good] != d[good]) & ~_is_edge(mesh, c[good], d[good])]
    good = good[
        np.unique(np.sort(np.c_[c, d][good]) @ [len(mesh.vertices), 1], return_index=True)[1]
    ]
    owners, claims = np.r_[good, good], np.r_[left[good], right[good]] // 3
    chosen = _independent(good[_roughly_by(1 / gain[good])], owners, claims, len(mesh.triangles))
    if not len(chosen):
        return mesh
    triangles = mesh.triangles.copy()
    triangles[left[chosen] // 3], triangles[right[chosen] // 3] = new[0][chosen], new[1][chosen]
    return replace(mesh, triangles=triangles).scored(mesh.scores, (triangles != mesh.triangles))


def _with_moved(mesh: Mesh, which: Array, moved: Vertices) -> Mesh:
    index = np.arange(len(mesh.vertices))
    index[which] = len(index) + np.arange(len(which))
    return replace(mesh, vertices=(mesh.vertices + moved)[index])


def smooth(mesh: Mesh) -> Mesh:
    """Move each vertex towards the middle of its neighbours, unless that spoils a triangle."""
    vertices, edges, count = mesh.vertices, mesh.edges, len(mesh.vertices)
    stiffness = np.tile(mesh.lengths / (vertices.size[edges.a] + vertices.size[edges.b]) ** 2, 2)
    ends = np.r_[edges.a, edges.b], np.r_[edges.b, edges.a]
    springs = sparse.csr_array((stiffness, ends), (count, count))
    move = springs @ vertices.points / springs.sum(axis=1)[:, None] - vertices.points
    move -= dot(move, vertices.normals[:, 0])[:, None] * vertices.normals[:, 0]
    beside, places = _along_curves(mesh)
    shares = vertices.size[beside[:, ::-1]] + vertices.size[:, None]
    s = (vertices.s + dot(shares, places) / shares.sum(axis=1)) / 2
    which = np.flatnonzero(vertices.curve != CORNER)
    moved = mesh.geometry.placed(replace(vertices, points=vertices.points + 0.7 * move, s=s)[which])
    least, doubtful = np.minimum(mesh.scores, GOOD) - 1e-9, np.arange(len(mesh.triangles))
    stays = np.zeros(count, bool)
    while True:
        new = _with_moved(mesh, which[~stays[which]], moved[~stays[which]])
        scores = new.score(mesh.triangles[doubtful], mesh.labels[doubtful])
        is_halted = np.zeros(count, bool)
        is_halted[mesh.triangles[doubtful[scores < least[doubtful]]]] = True
        if not (is_halted := is_halted & ~stays).any():
            return new
        stays |= is_halted
        doubtful = np.flatnonzero(is_halted[mesh.triangles].any(axis=1))


def nudge(mesh: Mesh, below: float, rng: np.random.Generator) -> Mesh:
    """Give each vertex of a triangle that scores ``below`` that the best of a few random places."""
    vertices, tries = mesh.vertices, 12
    centres = np.unique(mesh.triangles[mesh.scores < below])
    centres = centres[vertices.curve[centres] != CORNER]
    fan, owner, _ = _fans(mesh, centres)
    centres = centres[_independent(rng.permutation(len(centres)), owner, fan, len(mesh.triangles))]
    if not len(centres):
        return mesh
    centres = centres.repeat(tries)
    fan, owner, starts = _fans(mesh, centres)
    old, trials = mesh.triangles[fan], vertices[centres]
    is_centre = old == centres[owner, None]
    reach = norm(vertices.points[old] - trials.points[owner, None]).max(axis=1)
    steps = rng.uniform(-1, 1, (len(centres), 4)) * 0.4 * rng.random((len(centres), 1))
    places = _along_curves(mesh)[1][centres]
    room = np.where(steps[:, 3] > 0, places[:, 1] - trials.s, trials.s - places[:, 0])
    points = trials.points + steps[:, :3] * np.minimum.reduceat(reach, starts)[:, None]
    trials = mesh.geometry.placed(replace(trials, points=points, s=trials.s + steps[:, 3] * room))
    new = np.where(is_centre, len(vertices) + owner[:, None], old)
    scores = replace(mesh, vertices=vertices + trials).score(new, mesh.labels[fan])
    gains = np.minimum.reduceat(scores, starts) - np.minimum.reduceat(mesh.scores[fan], starts)
    longest = norm(vertices.points[old] - trials.points[owner, None]).max(axis=1)
    longest, before = (np.maximum.reduceat(own, starts) for own in (longest, reach))
    gains[longest > np.maximum(before, 1.1 * LONG * trials.size)] = 0
    best = gains.reshape(-1, tries).argmax(axis=1) + np.arange(0, len(centres), tries)
    best = best[gains[best] > 0]
    if not len(best):
        return mesh
    is_moved = np.isin(mesh.triangles, centres[best])
    return _with_moved(mesh, centres[best], trials[best]).scored(mesh.scores, is_moved)
