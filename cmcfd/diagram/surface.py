"""A solution's shape, as it is stored, drawn and handed to users."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cmcfd.arrays import Array, norm, unit
from cmcfd.caches import cached_property
from cmcfd.discretisation.neighbours import Finder
from cmcfd.discretisation.options import Topology
from cmcfd.errors import InputError
from cmcfd.geometry.quadmesh.faces import boundary_loops, node_numbers, quads, triangles

_ON_ROWS = ("points", "normal", "mean_curvature", "gauss_curvature", "modes", "skirts")

LIQUID = "liquid"  # the name of the body in a case that names none
Sides = tuple[
    str | None, str | None
]  # the bodies inside and outside a sheet; None for the surroundings
ONE_SHEET: tuple[Sides, ...] = ((LIQUID, None),)


class NoRowsError(InputError, AttributeError):
    """Rows and columns were asked of a surface that has none."""


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """A surface as ``vertices`` and ``faces`` and, if it has a topology, on rows and columns.

    The constructor takes rows (u) and columns (v), and ``from_mesh`` takes vertices and faces. The
    other form is derived on first use.

    The direction of increasing row, crossed with that of increasing column, points out of the
    liquid. If ``periodic``, the last column joins the first, which is not repeated. If ``pole``,
    row 0 repeats one point.

    A sheet is a connected free surface. ``face_sheet`` gives each face's number in ``sheets``,
    which names the bodies on either side. A closed sheet has neither edges nor skirts. Sheets that
    meet in a junction each have vertices of their own along it, which ``junctions`` lists.
    """

    topology: Topology | None
    periodic: bool
    pole: bool
    points: Array  # (rows, columns, 3)
    normal: Array  # (rows, columns, 3)
    mean_curvature: Array  # (rows, columns); H, negative on a convex drop
    gauss_curvature: Array  # (rows, columns)
    modes: Array  # (count, rows, columns); normal displacements for mu_1, mu_2, ...
    # The wetted walls and lids that close the liquid. Each has shape (layers, n, 3) and joins n
    # points in a ring, layer by layer. Layer 0 is a loop of boundary points, bit for bit, and of
    # points on the lines where walls and lids meet; the last layer repeats one point, or is another
    # such loop. Layer x ring points out of the liquid. Neighbouring points may coincide.
    # Where rings would fold, the shape is (3 m, 3): the corners of m triangles that face outward.
    skirts: tuple[Array, ...]
    sheets: tuple[Sides, ...] = ONE_SHEET

    @classmethod
    def from_mesh(
        cls,
        *,
        topology: Topology | None,
        vertices: Array,
        faces: Array,
        normal: Array,
        mean_curvature: Array,
        gauss_curvature: Array,
        modes: Array,
        edges: Mapping[str, Array],
        skirts: Sequence[Array],
        sheets: Sequence[Sides] = ONE_SHEET,
        face_sheet: Array | None = None,
        skirt_body: Sequence[int] | None = None,
        junctions: Sequence[Array] = (),
        bodies: Sequence[str] | None = None,
        sheet_shifts: Array | None = None,
    ) -> "Surface":
        """A surface of welded quadrilaterals (m, 4), anticlockwise from outside the liquid.

        ``edges`` gives each boundary's vertices, anticlockwise round the surface. A closed loop
        does not repeat its first vertex; open edges share their ends. One-sided films lack skirts.
        By default, all faces belong to the first sheet, and all skirts to the first body.
        """
        surface = object.__new__(cls)
        vars(surface).update(
            topology=topology,
            periodic=topology in ("disk", "annulus"),
            pole=topology == "disk",
            vertices=np.asarray(vertices, float),
            faces=np.asarray(faces, np.int32),
            vertex_normal=np.asarray(normal),
            vertex_mean_curvature=np.asarray(mean_curvature),
            vertex_gauss_curvature=np.asarray(gauss_curvature),
            vertex_modes=np.reshape(modes, (-1, len(vertices))),
            edges={name: np.asarray(edge, np.int32) for name, edge in edges.items()},
            closure=tuple(skirts),
            sheets=tuple((inside, outside) for inside, outside in sheets),
        )
        if face_sheet is not None:
            vars(surface)["face_sheet"] = np.asarray(face_sheet, np.int32)
        if skirt_body is not None:
            vars(surface)["skirt_body"] = tuple(skirt_body)
        if bodies is not None:
            vars(surface)["bodies"] = tuple(bodies)
        if sheet_shifts is not None:
            vars(surface)["sheet_shifts"] = np.reshape(sheet_shifts, (-1, 2, 3))
        vars(surface)["junctions"] = tuple(np.reshape(own, (3, -1)) for own in junctions)
        if topology is None:
            vars(surface)["skirts"] = tuple(skirts)
        return surface

    @cached_property
    def vertices(self) -> Array:
        return self._at_vertices(self.points)

    @cached_property
    def faces(self) -> Array:
        """Quadrilaterals (m, 4). Those at a pole name it first and last."""
        return quads(node_numbers(self.points.shape, self.pole), periodic=self.periodic)

    @cached_property
    def face_sheet(self) -> Array:
        """The number (m,) in ``sheets`` of each face's sheet."""
        return np.zeros(len(self.faces), np.int32)

    @cached_property
    def bodies(self) -> tuple[str, ...]:
        """The names of the bodies, in the order of the case."""
        return tuple(dict.fromkeys(inside for inside, _ in self.sheets if inside))

    @property
    def face_body(self) -> Array:
        """The number (m,) in ``bodies`` of the body inside each face, or -1 if there is none."""
        return self.sheet_bodies[self.face_sheet, 0]

    @cached_property
    def sheet_bodies(self) -> Array:
        """The numbers (sheets, 2) of the bodies inside and outside; -1 for the surroundings."""
        numbers = {name: k for k, name in enumerate(self.bodies)}
        return np.array(
            [[numbers.get(k or "", -1) for k in pair] for pair in self.sheets], np.int32
        )

    @cached_property
    def sheet_shifts(self) -> Array:
        """The periods (sheets, 2, 3) that take each sheet on to the bodies inside and outside."""
        return np.zeros((len(self.sheets), 2, 3))

    @cached_property
    def junctions(self) -> tuple[Array, ...]:
        """The vertices (3, k) of the three sheets along each. A ring repeats its first."""
        return ()

    @property
    def is_foam(self) -> bool:
        """Whether any sheet is other than the free surface of one body."""
        return bool(self.junctions) or any(outside or not inside for inside, outside in self.sheets)

    @cached_property
    def skirt_body(self) -> tuple[int, ...]:
        """The number in ``bodies`` of the body that each skirt closes."""
        return (0,) * len(self.closure)

    @cached_property
    def vertex_normal(self) -> Array:
        return self._at_vertices(self.normal)

    @cached_property
    def vertex_mean_curvature(self) -> Array:
        return self._at_vertices(self.mean_curvature)

    @cached_property
    def vertex_gauss_curvature(self) -> Array:
        return self._at_vertices(self.gauss_curvature)

    @cached_property
    def vertex_modes(self) -> Array:
        return self._at_vertices(np.moveaxis(self.modes, 0, -1)).T

    @cached_property
    def edges(self) -> dict[str, Array] | None:
        """As given to ``from_mesh``; None if the surface was given on rows and columns."""
        return None

    @cached_property
    def closure(self) -> tuple[Array, ...]:
        """The skirts that hang from ``vertices``."""
        return self.skirts

    @cached_property
    def outlines(self) -> list[Array]:
        """The vertices round each loop of each sheet's edge, anticlockwise."""
        if self.edges is None:
            return _loops(node_numbers(self.points.shape, self.pole), self.periodic, self.pole)
        if self.junctions:
            return boundary_loops(self.faces)
        loose, loops = {edge[0]: edge for edge in self.edges.values()}, []
        while loose:
            loop = loose.pop(next(iter(loose)))
            while loop[-1] in loose:
                loop = np.append(loop[:-1], loose.pop(loop[-1]))
            loops.append(loop[:-1] if loop[0] == loop[-1] else loop)
        return loops

    @property
    def one_sided(self) -> bool:
        return bool(self.edges) and not self.closure and not self.is_foam

    def _at_vertices(self, values: Array) -> Array:
        """Values (rows, columns, ...) of one patch as (vertices, ...). Often a view."""
        rows, columns, *rest = values.shape
        return values.reshape(rows * columns, *rest)[columns - 1 if self.pole else 0 :]

    def to_pyvista(self) -> Any:
        """The free surface as a ``pyvista.PolyData``, with the fields of the stored VTU files."""
        from cmcfd.diagram.notebook.extras import optional

        is_corner = np.ones(self.faces.shape, bool)
        is_corner[:, 3] = self.faces[:, 3] != self.faces[:, 0]
        rows = np.column_stack([is_corner.sum(axis=1), self.faces])
        cells = rows[np.column_stack([is_corner[:, 0], is_corner])]
        mesh = optional("pyvista").PolyData(np.array(self.vertices), cells)
        fields = {"H": self.vertex_mean_curvature, "K": self.vertex_gauss_curvature}
        fields |= {f"mode_{k}": mode for k, mode in enumerate(self.vertex_modes, start=1)}
        mesh.point_data.update(fields | {"normal": self.vertex_normal}, copy=True)
        labels = {"sheet": self.face_sheet, "body": self.face_body}
        if self.is_foam:
            labels["outside"] = self.sheet_bodies[self.face_sheet, 1]
        mesh.cell_data.update(labels, copy=True)
        mesh.set_active_scalars("K")
        return mesh

    def _repr_png_(self) -> bytes:
        from cmcfd.diagram.notebook.picture import picture

        return picture(self.vertices, self.faces, clear=self.is_foam)

    def __repr__(self) -> str:
        count = len(self.sheets)
        shape = f"{count} sheets" if count > 1 else self.topology or "surface"
        return f"<Surface: {shape} of {len(self.vertices)} vertices and {len(self.faces)} faces>"

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _ON_ROWS:
                raise AttributeError(f"'Surface' object has no attribute {name!r}")
            if self.topology is None:
                raise NoRowsError(
                    f"This surface has no rows and columns, and so no {name}, because its case "
                    "has no surface.topology. Use vertices, faces and the fields at the vertices, "
                    "such as vertex_normal."
                )
            vars(self).update(_resampled(self))
            return vars(self)[name]


def _loops(n: Array, periodic: bool, pole: bool) -> list[Array]:
    if not periodic:
        return [np.concatenate([n[:-1, 0], n[-1, :-1], n[:0:-1, -1], n[0, :0:-1]])]
    return [n[-1]] if pole else [n[0, ::-1], n[-1]]


def _resampled(surface: Surface) -> dict[str, Any]:
    """The members on rows and columns, for a surface that was given as a mesh."""
    from cmcfd.geometry.quadmesh.resampling import resample

    assert surface.topology and surface.edges
    x = surface.vertices
    samples = resample(surface.topology, x, triangles(x, surface.faces), surface.edges)
    loops = _loops(samples.vertices[..., 0], surface.periodic, surface.pole)
    return {
        "points": samples.of(x),
        "normal": unit(samples.of(surface.vertex_normal)),
        "mean_curvature": samples.of(surface.vertex_mean_curvature),
        "gauss_curvature": samples.of(surface.vertex_gauss_curvature),
        "modes": np.moveaxis(samples.of(surface.vertex_modes.T), -1, 0),
        "skirts": tuple(_hung(skirt, [x[loop] for loop in loops]) for skirt in surface.closure),
    }


def _hung(skirt: Array, rings: list[Array]) -> Array:
    """A skirt on the one of ``rings`` that it starts from, which may repeat some points."""
    if skirt.ndim == 2:
        return skirt
    finder = Finder(skirt[0])
    own, *others = sorted(rings, key=lambda ring: finder.query(ring)[0].max())
    if finder.query(own)[0].max() > 1e-6 * np.ptp(own, axis=0).max():
        return skirt  # it leaves the surface at a corner
    hung = skirt[:, finder.query(own)[1]]
    for other in others:
        if Finder(skirt[-1]).query(other)[0].max() < 1e-6 * np.ptp(other, axis=0).max():
            hung[-1] = np.roll(other[::-1], -norm(other[::-1] - hung[-1, 0]).argmin(), axis=0)
    return hung
