"""First guesses on patches: from a start mesh, from the wires, or from a guess on one patch."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cmcfd.arrays import Array, norm
from cmcfd.continuation.adaptation.fresh_layout import patches_on
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.options import GridOptions
from cmcfd.discretisation.patches.rim import Rim
from cmcfd.discretisation.patches.triangulation import LayoutError, Triangulation
from cmcfd.equations.problem import Problem
from cmcfd.errors import InputError, SolverError
from cmcfd.geometry.attaching import attached
from cmcfd.geometry.contact import crossing_among
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.faces.stretches import rims_at_edges
from cmcfd.geometry.placement import Placement
from cmcfd.geometry.rims import BadMesh, rims_of
from cmcfd.geometry.smooth.regions import SidedMesh
from cmcfd.geometry.supports import Supports, walls_of, wires_of
from cmcfd.geometry.walls import Plane, Wall
from cmcfd.immutable import immutable
from cmcfd.log import log
from cmcfd.start.first_guess import side_facing
from cmcfd.start.spanning import enclosing_side, flowed, is_plane, on_rims, spanning

SMOOTHING, SETTLING = 3, 30  # stages of the flow


@immutable
class FirstMesh:
    """A triangulated surface that spans the supports."""

    mesh: Triangulation
    rims: Sequence[Rim]
    outward: Array | None = None  # out of the liquid, where the solids decide that
    carrier: Wall | None = None  # the ball or plane that it is a piece of; it then faces outward
    faces_out: bool = False  # its faces are known to point out of the liquid
    fits: bool = True  # whether it has room on the faces of the solids, as large as it should be

    @staticmethod
    def of(problem: Problem) -> "FirstMesh":
        """The case's start mesh, or else a surface that is built from its supports."""
        try:
            first = FirstMesh._of(problem)
            return replace(first, faces_out=first.faces_out or isinstance(problem.mesh, SidedMesh))
        except BadMesh as error:
            if problem.mesh is not None:
                raise
            log.info("the mesh that was built does not fit: %s", str(error))
            lengths = " and ".join(f"{length:.3g}" for length in norm(problem.first_setting.period))
            cell = f" in the cell of surface.period, whose vectors are {lengths} long. Check those"
            raise InputError(
                "cmcfd could not build a first surface for these boundaries"
                f"{cell + ', or give' if lengths else '. Give'} a rough mesh of your own."
            ) from error

    @staticmethod
    def _of(problem: Problem) -> "FirstMesh":
        setting = problem.first_setting
        if len(setting.period):
            return FirstMesh._cell(problem)
        if problem.mesh is None and (problem.sheets or not wires_of(setting.supports)):
            from cmcfd.start.sheets import on_sets_of_wires
            from cmcfd.start.solids.free_ball import free_ball

            if problem.sheets:
                return FirstMesh(*on_sets_of_wires(problem), faces_out=True)
            if ball := free_ball(problem):
                return FirstMesh(ball, [], None, ball.carrier)
        if problem.mesh is None and walls_of(setting.supports):
            return FirstMesh._round_solids(problem)
        if problem.mesh is None:
            return FirstMesh(*spanning(setting.supports))
        mesh, rims = attached(*problem.mesh, setting.supports)
        if mesh.one_sided:
            _check_film(problem)
        return FirstMesh._tied(mesh, rims, setting.supports)

    @staticmethod
    def _tied(mesh: Triangulation, rims: Sequence[Rim], supports: Supports) -> "FirstMesh":
        """The mesh on its rims. If one crosses an edge of a solid, it needs a descent."""
        mesh, divided = on_rims(mesh, rims), rims
        if any(isinstance(wall, Solid) for wall in walls_of(supports).values()):
            divided = rims_at_edges(mesh, [rim.names for rim in rims], supports)[0]
        return FirstMesh(mesh, rims, fits=not any(len(rim.crossings) for rim in divided))

    @staticmethod
    def _cell(problem: Problem) -> "FirstMesh":
        from cmcfd.start.solids.cell import check_cell, first_cell
        from cmcfd.start.solids.within_rims import below_tops

        setting = problem.first_setting
        vertices, faces = problem.mesh or first_cell(below_tops(problem))
        mesh, rims = attached(vertices, faces, setting.supports, setting.period)
        check_cell(mesh, rims, setting)
        return FirstMesh._tied(mesh, rims, setting.supports)

    @staticmethod
    def _round_solids(problem: Problem) -> "FirstMesh":
        """The guess on the solids' faces or, if that does not fit, one that swallows some."""
        from cmcfd.start.solids.swallowed import with_swallowed

        try:
            first = FirstMesh._among_solids(problem)
            # A face that goes on for ever would be a false floor under a plug.
            if first.fits and not (problem.bodies and isinstance(first.carrier, Plane)):
                return first
        except InputError:
            if (other := with_swallowed(problem)) is None:
                raise
            return FirstMesh._among_solids(other)
        return FirstMesh._among_solids(other) if (other := with_swallowed(problem)) else first

    @staticmethod
    def _among_solids(problem: Problem) -> "FirstMesh":
        from cmcfd.start.solids.stripes import on_open_wires
        from cmcfd.start.solids.wired import on_wires
        from cmcfd.start.solids.within_rims import first_pieces, fits_faces, smoothed

        supports = problem.first_setting.supports
        if not all(wire.closed for wire in wires_of(supports).values()):
            mesh, rims = attached(*on_open_wires(problem), supports)
            return FirstMesh(on_rims(mesh, rims), rims)
        if wires_of(supports):
            film, outward = on_wires(smoothed(problem))
            mesh, rims = attached(film.points, film.faces, supports)
            return FirstMesh(on_rims(mesh, rims), rims, outward, fits=fits_faces(mesh, supports))
        around, (piece, *_) = first_pieces(problem)
        mesh, rims = attached(piece.points, piece.faces, supports)
        mesh = replace(mesh, known_normals=piece.carrier.normal(mesh.points))
        is_whole = around.problem.fixed == problem.fixed
        is_whole &= around.setting.body.held == problem.first_setting.body.held
        fits = len(supports) == 1 or (is_whole and fits_faces(mesh, supports))
        return FirstMesh(mesh, rims, None, piece.carrier, fits=fits)

    @staticmethod
    def over(place: Placement, x: Array) -> "FirstMesh":
        mesh, names = place.grid.triangulation(x, fine=False)
        rims = rims_of(place.grid.triangulation(x, fine=True)[0], names, place.supports)
        return FirstMesh(on_rims(mesh, rims), rims)

    def side(self, outward: Array | None) -> int:
        """1 if the faces' normals point out of the liquid, else -1."""
        mesh, outward = self.mesh, self.outward if outward is None else outward
        if mesh.one_sided or self.carrier or self.faces_out:
            return 1
        span = mesh.areas.sum(axis=0) / norm(mesh.areas).sum()
        return enclosing_side(mesh, self.rims, outward) or side_facing(span, outward)

    def guesses(self, problem: Problem, options: GridOptions) -> Iterator[tuple[Grid, Array]]:
        """Grids with their nodes, the likeliest to lead to a solution first."""
        setting, names = problem.first_setting, [rim.names for rim in self.rims]
        rims, mesh = self.rims, self.mesh
        if any(isinstance(wall, Solid) for wall in walls_of(setting.supports).values()):
            rims, tied = rims_at_edges(mesh, names, setting.supports, self.side(problem.outward))
            mesh = tied(mesh)
        given, has_wires = problem.guided, bool(wires_of(setting.supports))
        film = problem.fixed == "pressure" or (
            len(rims) == max(len(problem.sheets), 1) and not given
        )
        flows = [(SETTLING, False), (SMOOTHING, True)] if film else [(SMOOTHING, True), (8, True)]
        if given and film:
            flows.reverse()
        # A filament is made of arcs of circles, which a flow between fixed seams would spoil.
        is_filament = len(setting.period) == 1 and not given and not has_wires
        if self.carrier or is_filament or is_plane(mesh.points):
            flows = [(0, False)]
        failure = None
        for stages, keep_volume in flows:
            try:
                sheet = flowed(mesh, rims, stages, keep_volume and not mesh.one_sided)
                crossing = crossing_among(sheet.points[sheet.faces.T[[0, 1, 2, 2]]])
                if crossing is not None and not given:
                    raise LayoutError("it passes through itself", crossing)
                grid, x = patches_on(sheet, sheet, rims, setting, options)
                place = Placement(grid, setting.supports, (0, 0), setting.period)
                yield grid, place.snap(self.carrier.project(x) if self.carrier else x)
                failure = None
            except (LayoutError, SolverError) as error:
                log.info("no patches after %d stages of flow: %s", stages, str(error))
                failure = error
        if failure:
            handles = ", with handles if the wires are knotted" if has_wires else ""
            remedy = f"Give a rough mesh as surface.start{handles}."
            if given:
                remedy = "Give a smoother or finer surface.start."
            raise InputError(
                f"cmcfd could not lay patches out on its first guess: {failure}. {remedy}"
            )


def _check_film(problem: Problem) -> None:
    setting = problem.first_setting
    if problem.fixed != "pressure" or setting.body.held or setting.body.is_loaded:
        raise InputError(
            "surface.start is one-sided, so it holds no liquid and bears no load. Under [liquid], "
            "give only pressure = 0."
        )
