"""The words of a datafile's top section that declare no formula."""

# What a dump may announce before it declares it.
ANNOUNCED = ("quantity", "method_instance", "constraint", "boundary")
# What changes the meaning of the lists.
FLAGS = ("torus", "torus_filled", "symmetric_content", "quadratic", "interp_bdry_param")
# What steers Evolver's own iteration, storage or display: alone, and with numbers or a string.
IDLE = """soapfilm linear keep_originals keep_macros everything_quantities merit_factor autopop
    conjugate_gradient conj_grad runge_kutta effective_area area_normalization jiggle homothety
    approximate_curvature hessian_normal clipped connected raw_cells immediate_autopop
    autopop_quartic mpi_local_bodies"""
IDLE_WITH_VALUES = """evolver_version scale_limit constraint_tolerance gap_constant spring_constant
    integral_order integral_order_1d integral_order_2d integration_order integration_order_1d
    integration_order_2d zoom_vertex zoom_radius suppress_warning unsuppress_warning total_time
    temperature autochop view_matrix display_periods display_origin mobility mobility_tensor
    vertices_predicted edges_predicted facets_predicted facetedges_predicted bodies_predicted
    quantities_predicted method_instances_predicted slice_coeff clip_coeff"""
# What has no equivalent, and what cmcfd has in its place.
MISSING = {
    **dict.fromkeys(("string", "simplex_representation"), "only surfaces made of facets"),
    **dict.fromkeys(("conformal_metric", "klein_metric"), "only the Euclidean metric"),
    **dict.fromkeys(("wulff", "phasefile"), "only tensions that the faces themselves state"),
    **dict.fromkeys(
        """squared_curvature square_curvature sqcurve squared_gaussian_curvature sqgauss
        square_gaussian_curvature gauss_curvature mean_curvature_integral surface_energy
        length_method_name area_method_name volume_method_name""".split(),  # noqa: SIM905
        "only the energies of tension, wetting and potential loads",
    ),
    **dict.fromkeys(("area_fixed", "fixed_area"), "only volumes as fixed quantities"),
    **dict.fromkeys(("lagrange", "lagrange_order"), "only linear and quadratic meshes"),
    "symmetry_group": "only the periods of a torus as a group of symmetries",
    "pressure": "only bodies that cannot be compressed",
    "load_library": "no compiled functions",
}
