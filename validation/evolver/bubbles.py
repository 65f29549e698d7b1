"""Surface Evolver's lowest eigenvalues of the double bubble with volumes 1 and 2.

Its metric counts the whole move of a triple edge on the facets beside it, and not only the part
along their normals. That errs as the facets' size, so nested meshes are extrapolated.
"""

import numpy as np
from numpy.polynomial import polynomial

from validation.evolver.process import run

NEUTRAL, COUNT = 5, 5
LEVELS = 5

_JOB = f"""
hessian_normal on; linear_metric on;
r; {{u; V; g 10}} 8; lagrange 2; g 20; hessian; hessian; lagrange 3;
for (pass := 0; pass < {LEVELS}; pass += 1) {{
  if pass then r;
  hessian; hessian; hessian; ritz(-0.5, {NEUTRAL + COUNT + 4});
  for (kk := 1; kk <= {NEUTRAL + COUNT}; kk += 1) printf "\\n@mu %.12g\\n", eigenvalues[kk];
}};
"""


def double_bubble_eigenvalues() -> np.ndarray:
    """The five of its rigid motions, and the five after those, on facets of no size."""
    values = [line.numbers[0] for line in run("double_bubble.fe", _JOB).tagged("mu")]
    finest = np.reshape(values, (LEVELS, -1))[1:]
    return polynomial.polyfit(0.5 ** np.arange(len(finest)), finest, len(finest) - 1)[0]
