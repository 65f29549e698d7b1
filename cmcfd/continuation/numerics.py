"""The numerical settings that steer a run, in one record for each kind of decision.

Each is relative to the surface's own scales, so none depends on the units of a case.
"""

from cmcfd.immutable import immutable


@immutable
class Stepping:
    """The length of a step, in the arc length of solution.py, and what bounds it."""

    usual: float = 0.2  # the longest, unless the case allows more
    first: float = 0.05
    smallest: float = 1e-5  # below which the solver gives up
    turn: float = 0.2  # radians, by which a step should turn the branch's tangent
    tilt: float = 0.35  # and any normal of the surface
    kink: float = 0.1  # the step that bends a branch as much as a rim taking one node
    localised: float = 10  # radians of tilt in a move by the surface's size; a cap's is about 4
    watchful: float = 4e-3  # the shortest step that the eigenvalues' slopes can ask for
    relaxing: float = 0.3  # the longest move from a rough guess, by ``step_norm``


@immutable
class Newton:
    """The corrector. Distances are relative to the surface's size."""

    tolerance: float = 2e-11  # on the distance left to the solution
    noise: float = 1e-8  # steps that stop shrinking below this are rounding errors
    jacobians: int = 5  # the most that one solve may make
    linear: float = 1e-3  # the relative residual of an iterative linear solve
    stale: float = 0.003  # the change in a node's area after which multigrid wants a new Jacobian
    roughest_linear: float = 3e-2  # the greater that change, the rougher the next solve may be
    path: float = 1e-9  # for solves that place nodes, so that LU and multigrid take one path


@immutable
class Locating:
    """Folds, bifurcations and other events. Distances are in arc length."""

    tolerance: float = 3e-10  # on the eigenvalue, relative to its scale
    linger: float = 0.05  # by which an eigenvalue's error may misplace its root
    reach: float = 0.5  # by which another grid may move an event
    perfect: float = 1e-6  # a relative imperfection that counts as none
    exact: float = 1e-10  # a force that the corrector's tolerance could leave
    blur: float = 0.1  # the share of its way to a crossing that an imperfection may move a point
    settled: float = 0.03  # from a root, within which rims keep the nodes that they hold
    stride: float = 0.15  # the longest move that is made on the word of a tangent
    lookout: float = 1.4  # strides beyond a step in which a crossing is sought; twice after a fold
    pinned_imperfection: float = 1e-3  # what pinning node by node can explain
    near_miss: float = 0.15  # an eigenvalue, relative to its scale, that may hide another sheet
    outset: float = 0.2  # within which a branch cannot have returned to its bifurcation
    bisections: int = 24  # of a step, where a test function jumps
    soft: float = 0.3  # an eigenvalue, relative to its scale, that coarse differences can overturn


@immutable
class Ends:
    """When a family counts as having come to a physical end."""

    pinched: float = 0.05  # of the width: a neck this thin, and thinning, ends a branch
    scouting: int = 20  # steps beyond the last row, within which such a neck counts
    closing: float = 0.3  # the least rate, in arc length, at which a neck thins if it is to close
    pinching: float = 30  # the growth of the lowest eigenvalue as a neck closes in a descent
    far: float = 10  # the factor in size after which a surface may grow or shrink for ever
    tongue: float = 0.01  # the room at a corner of two walls; a tenth of a degree in the angles
    short_junction: float = 1e-4  # of a foam's size: the length at which a junction counts as gone
    narrow_sheet: float = 0.01  # the width at which a sheet does
    small_ring: float = (
        0.03  # and the radius at which a ring or a disk does, being as soft as a neck
    )
    crawl: int = 25  # steps in a row that failures have cut to a hundredth of the largest


@immutable
class Grids:
    """The sizes of grids. A pair holds by default, and for a tolerance that was stated."""

    guide_tail: float = 1e-6  # the last coefficients of a spectral guide on one patch, at most
    largest_guide: int = 1300  # its nodes
    sharpest_guide: int = 5  # the degree from which a guide on patches is not raised
    large: int = 50_000  # nodes, from which a pass has room for one row only
    kept: int = 8  # grids that are remembered
    difference_nodes: tuple[int, int] = (30_000, 1_200_000)  # the most for one marked row
    spectral_nodes: tuple[int, int] = (50_000, 150_000)  # the same on patches of polynomials
    dense_nodes: tuple[int, int] = (1300, 3600)  # and on one such patch
    finest_grading: float = 1e-9  # the tolerance beyond which rims are graded no further
    highest_degree: int = 14
    fixed_size_warning: float = 1e-2  # the error that is warned of when the size is given
    negligible: float = 1e-7  # of the goal: a bound that is not worth a larger grid


@immutable
class Search:
    """The search for a first surface, by walks and by descent."""

    close_angle: float = 0.3  # radians; Newton's method corrects this much without help
    beading: float = 2.6  # radians; past this, only its weight keeps a drop's line from shrinking
    shallowest: float = 0.14  # radians; the least contact angle of a descent on flat cells
    direct: float = 0.4  # of its size: how far from its guess a stable surface needs no walk
    walk_steps: int = 150
    first_load: float = 0.02  # the share of its weight that slides liquid up against a rim
    detour: int = 16  # steps away from a fit or a place of rest, before it is out of reach
    near: float = 1e-2  # of each parameter's scale: a move that cannot lead to another solution
    one_well: float = 0.15  # and one that does not, if it leads from a stable surface to another
    idle: float = 2e-3  # a relative stiffness or force that the grid's error explains
    descent_steps: int = 150
    push: float = 0.1  # the least move along an unstable mode, as measured by ``step_norm``
    nearly_there: float = 0.1  # a move from which the corrector takes over
    fill: float = 0.015  # of its size: how far a step may move the surface to mend its volume
    tie: float = 1e-3  # of the energy released: ends that are closer than this are mirror images


STEP, NEWTON, LOCATING = Stepping(), Newton(), Locating()
ENDS, GRIDS, SEARCH = Ends(), Grids(), Search()
