"""Constant-mean-curvature and capillary surfaces, with stability and bifurcations."""
