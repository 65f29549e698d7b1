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
