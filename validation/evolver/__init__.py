"""Surface Evolver on the benchmark's jobs, each in the cheapest settings found for it.

All jobs use normal motion, Newton's method without the volume projection, and Evolver's own
minimum-degree factorisation. The settings were chosen by CPU time:

- Cap: mesh level, Lagrange order and Newton steps for each error are in `CAP_SETTINGS`.
  Higher orders on coarser meshes, cheaper quadrature and other gradings gained nothing.
- Ellipse: 4 to 10 sectors refined once or twice, orders 4 to 7, the quadrature's degree, the
  grading, three predictors, one or two Newton steps, and Ritz blocks of 5 to 10 with several
  shifts. 64 triangles of order 5 give 6e-9; order 4 stopped at 3e-8 with 160. `lanczos` is
  faster than `ritz` but skips eigenvalues.
- Two holes: orders 3 to 6, the quadrature's degree, one or two Newton steps, with and without a
  predictor. Order 4 errs by up to 3e-5. Order 5 takes at least twice as long and is no better.
- Bridge: 6 to 24 sectors by 2 to 8 rows, orders 2 to 6 on the way to the crossing and 4 to 7
  at it, and the quadrature's degree. 8 by 4 cells, order 3 and then 6, give 3e-9. Order 6 all
  the way takes about three times as long.
- Small models: `search` finds the recipes in `catalogue`. It tries 3 to 12 sectors, 1 to 4 rows or
  up to three refinements, orders 2 to 7 and three gradings, up to 2.5 times the work of the least
  that reaches 1e-5. On the best three it tries the quadrature's degree, one to four Newton steps,
  two first steps of a lower order, and three shifts for `ritz`. It knows the true value, so it
  also takes a recipe whose errors happen to cancel. Where a contact line slides, nodes move along
  a smooth field that is tangent to the wall: on the mound that errs 75 times less than normal
  motion. Rigid motions count among the five eigenvalues, and may count in the index. The accuracy
  of neither is judged. Whole surfaces are meshed, as a wedge or a meridian would miss modes.
- Fillet on a chip: half the joint, by `joints`, extrapolated from two meshes of flat triangles.
  Edges 1.5 times the usual length give 9e-6 in the energy; 2 and 2.5 times give 2e-5 and 3e-5.
"""

from validation.evolver.jobs import (
    CAP_SETTINGS,
    Bifurcation,
    Branch,
    Step,
    bridge_bifurcation,
    cap_branch,
    cap_step,
    ellipse_branch,
    holes_branch,
)
from validation.evolver.process import EvolverError, executable
from validation.evolver.references import (
    BRIDGE_BIFURCATION,
    ELLIPSE_PRESSURES,
    HOLES_PRESSURES,
    HOLES_VOLUMES,
    VOLUMES,
    cap_pressure,
)

__all__ = [
    "BRIDGE_BIFURCATION",
    "CAP_SETTINGS",
    "ELLIPSE_PRESSURES",
    "HOLES_PRESSURES",
    "HOLES_VOLUMES",
    "VOLUMES",
    "Bifurcation",
    "Branch",
    "EvolverError",
    "Step",
    "bridge_bifurcation",
    "cap_branch",
    "cap_pressure",
    "cap_step",
    "ellipse_branch",
    "executable",
    "holes_branch",
]
