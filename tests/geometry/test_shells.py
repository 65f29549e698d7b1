"""Solids within closed meshes, against closed forms and brute force."""

import numpy as np
import pytest
import trimesh

from cmcfd import InputError
from cmcfd.arrays import dot, norm, unit
from cmcfd.case.meshes.triangles import weld
from cmcfd.case.parts.tessellated import part_of
from cmcfd.geometry.faces.sharp import Box
from cmcfd.geometry.faces.solid import Solid
from cmcfd.geometry.shells.nearest import Nearest
from tests.case.parts import box, lathed, prism

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(-2, 2, (300, 3))
TURN = trimesh.transformations.rotation_matrix(0.7, [1, 2, 0.5])


def part(mesh):
    """As from a binary STL file."""
    return part_of(*weld(mesh.vertices.astype(np.float32).astype(float), np.array(mesh.faces)))


def wall(mesh):
    return part(mesh).wall(1)


def rounded_rod(x, radius):
    """The distance from a rod of radius 1 between z = -1 and 1, whose edges are rounded."""
    out = np.c_[np.hypot(x[:, 0], x[:, 1]), np.abs(x[:, 2])] - (1 - radius)
    return np.hypot(*np.maximum(out, 0).T) + np.minimum(out.max(axis=1), 0) - radius


@pytest.mark.parametrize("count", [5, 17, 700])
def test_the_nearest_triangle_is_found(count):
    corners = RANDOM.normal(size=(count, 1, 3)) + 0.3 * RANDOM.normal(size=(count, 3, 3))
    x = POINTS[:40] * np.geomspace(0.1, 100, 40)[:, None]
    each = [trimesh.triangles.closest_point(corners, np.tile(at, (count, 1))) - at for at in x]
    numbers, places = Nearest(corners)(x)
    assert (numbers == norm(np.array(each)).argmin(axis=1)).all()
    assert norm(places - x) == pytest.approx(norm(np.array(each)).min(axis=1))


def test_a_box_comes_out_exact():
    low, high = np.array([-0.3, 0.1, -0.7]), np.array([0.9, 1.1, 0.35])
    solid, exact = wall(box(low, high)), Box(low, high)
    for own, other in zip(solid.level(POINTS), exact.level(POINTS), strict=True):
        assert own == pytest.approx(other, abs=1e-13)
    assert solid.point == pytest.approx(exact.point, abs=1e-15)
    order = np.array([exact.names.index(name) for name in solid.names])
    assert (order[solid.locate(POINTS)] == exact.locate(POINTS)).all()
    for face, sheet in enumerate(solid.sheets):
        x = sheet.project(POINTS)
        (excess, beyond), (own, other) = solid.past(face, x), exact.past(order[face], x)
        assert (order[beyond] == other).all() and (np.sign(excess) == np.sign(own)).all()
        assert excess[own < 0] == pytest.approx(own[own < 0])
        for other in solid.neighbours(face):
            pair, on_both = (order[face], order[other]), solid.sheets[other].project(x)
            assert solid.onto_rim(face, other, x) == pytest.approx(exact.onto_rim(*pair, x))
            assert solid.leaving(face, other, x) == pytest.approx(exact.leaving(*pair, x))
            excess, third = solid.ends(face, other, on_both)
            assert excess == pytest.approx(exact.ends(*pair, on_both)[0])
            assert (order[third] == exact.ends(*pair, on_both)[1]).all()


def test_the_sign_is_right_round_spikes_and_pits():
    mesh = trimesh.creation.icosphere(1)
    mesh.vertices *= np.where(np.arange(42) < 12, np.resize([3.0, 0.3], 42), 1)[:, None]
    solid, x = wall(mesh), mesh.vertices[RANDOM.integers(42, size=300)] + 0.1 * POINTS
    a, b, c = unit(mesh.triangles[:, :, None] - x).transpose(1, 0, 2, 3)
    angles = np.arctan2(dot(a, np.cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a)).sum(axis=0)
    distance = trimesh.proximity.closest_point_naive(mesh, x)[1]
    assert solid.height(x) == pytest.approx(np.where(angles > np.pi, -1, 1) * distance, abs=1e-5)


@pytest.mark.parametrize(("sides", "faces"), [(6, 8), (8, 10), (11, 13), (12, 3), (64, 3)])
def test_twelve_sides_make_a_cylinder(sides, faces):
    assert len(wall(prism(sides)).names) == faces


def test_a_tilted_cylinder_has_round_edges():
    solid, x = wall(prism(24).apply_transform(TURN)), POINTS @ TURN[:3, :3].T
    assert solid.height(x) == pytest.approx(rounded_rod(POINTS, 0), abs=1e-6)
    side, top = solid.names.index("cylinder1"), int(solid.locate(TURN[:3, 2]))
    rim = solid.onto_rim(side, top, x)
    out = unit(POINTS * [1, 1, 0])
    far = np.hypot(*POINTS.T[:2]) > 0.3
    assert (rim @ TURN[:3, :3])[far] == pytest.approx(out[far] + [0, 0, 1], abs=1e-5)
    assert solid.past(top, rim)[0] == pytest.approx(0, abs=1e-12)
    assert (solid.ends(side, top, rim)[0] == -np.inf).all() and not solid.has_corners
    on_side = solid.sheets[side].project(x)
    assert solid.past(side, on_side)[0] == pytest.approx(np.abs(POINTS[:, 2]) - 1, abs=1e-6)


def test_vertices_within_facets_do_not_spoil_a_cylinder():
    mesh = prism(24)
    ends = mesh.vertices[mesh.edges_unique]
    diagonal = mesh.edges_unique[(np.abs(ends[:, 0] - ends[:, 1]) > 1e-9).all(axis=1)][0]
    split = np.isin(mesh.faces, diagonal).sum(axis=1) == 2
    halves = [
        np.where(mesh.faces[split] == end, len(mesh.vertices), mesh.faces[split])
        for end in diagonal
    ]
    points = np.r_[mesh.vertices, [mesh.vertices[diagonal].mean(axis=0)]]
    solid = wall(trimesh.Trimesh(points, np.vstack([mesh.faces[~split], *halves])))
    assert solid.sheets[solid.names.index("cylinder1")].radius == pytest.approx(1, abs=1e-7)


def test_a_cup_has_cones_a_bore_and_an_inner_edge():
    solid = wall(lathed([[0, -1], [1, 0], [1, 1], [0.9, 1.3], [0.5, 1.3], [0.5, 0.2], [0, 0.2]]))
    assert sorted(solid.names) == ["cone1", "cone2", "cylinder1", "cylinder2", "z+1", "z+2"]
    bore, floor, lip = map(solid.names.index, ("cylinder1", "z+2", "z+1"))
    assert solid.sheets[bore].radius == pytest.approx(0.5) and solid.sheets[bore].side == -1
    assert not solid.is_outer(bore, floor, POINTS).any() and solid.is_outer(bore, lip, POINTS).all()
    assert solid.height(np.array([[0, 0, -1.5], [0.7, 0, 0.1]])) == pytest.approx(
        [0.5, -(0.05**0.5)]
    )


def test_fillets_join_their_neighbours_exactly():
    arc = 0.7 + 0.7j + 0.3 * np.exp(1j * np.linspace(0, np.pi / 2, 7))
    profile = np.r_[-1j, arc[::-1].conj(), arc, 1j]
    ball = trimesh.creation.icosphere(2).apply_translation([0, 0, 9])
    smooth = wall(lathed(np.c_[profile.real, profile.imag], 32) + ball)
    assert smooth.height(np.array([0, 0, 8.5])) == pytest.approx(-0.5, abs=1e-6)
    assert not isinstance(smooth, Solid)
    assert smooth.height(POINTS) == pytest.approx(rounded_rod(POINTS, 0.3), abs=1e-6)
    # Between the seam and its chords, the triangles are those of the wrong piece.
    t = np.linspace(0, 6, 50)
    x = np.c_[0.699 * np.cos(t), 0.699 * np.sin(t), np.ones(50)]
    assert smooth.normal(x)[:, :2] == pytest.approx(0, abs=1e-12)


def test_a_free_form_is_smooth_and_close():
    axes = np.array([1.5, 1, 0.8])
    mesh = trimesh.creation.icosphere(3)
    mesh.vertices *= axes
    smooth, x = wall(mesh), unit(POINTS) * axes
    assert np.abs(smooth.height(x)).max() < 3e-4  # the triangles stray by 6e-3
    assert smooth.normal(x) == pytest.approx(unit(x / axes**2), abs=1e-2)
    assert ((smooth.height(3 * POINTS) > 0) == (norm(3 * POINTS / axes) > 1)).all()
    tip = smooth.project(np.array([[1.5, 0, 0]]))
    assert smooth.bending(tip) == pytest.approx(1.5 + 1.5 / 0.64, rel=0.05)


def test_an_oval_rod_stays_straight_between_its_rims():
    mesh = prism(40)
    mesh.vertices *= [1.5, 0.8, 1]
    t = np.linspace(0, 6, 50)
    x = np.c_[1.5 * np.cos(t), 0.8 * np.sin(t), np.sin(7 * t)]
    assert np.abs(wall(mesh).height(x)).max() < 1e-3  # the facets stray by 5e-3


def test_shells_are_turned_and_may_be_cavities():
    mesh = box([-1] * 3, [1] * 3) + box([-0.5] * 3, [0.5] * 3) + box([2, 0, 0], [3, 1, 1])
    mesh.faces[::3] = mesh.faces[::3, ::-1]
    solid = wall(mesh)
    x = np.array([[0, 0, 0], [0.8, 0, 0], [1.4, 0.5, 0.5], [2.5, 0.5, 0.5]])
    assert solid.height(x) == pytest.approx([0.5, -0.2, 0.4, -0.5])
    assert [solid.names[face] for face in solid.locate(x[1:3])] == ["x+2", "x+2"]


def test_faults_are_named_with_their_places():
    cube = box([0, 0, 0], [1, 1, 1])
    with pytest.raises(InputError, match=r"is open: 3 edges .* from \(0, 0, 0\) to \(0, 0, 1\)"):
        part(trimesh.Trimesh(cube.vertices, cube.faces[1:]))
    with pytest.raises(InputError, match=r"4 triangles share the edge from \(1, 1, 0\)"):
        part(cube + box([1, 1, 0], [2, 2, 1]))
    with pytest.raises(InputError, match=r"two shells cross or touch at \(1, 0\.\d"):
        part(cube + box([0.5, 0.2, 0.2], [2, 0.7, 0.7]))
    with pytest.raises(InputError, match=r"two shells cross or touch at \(1, 0\.\d"):
        part(cube + box([1, 0.2, 0.2], [2, 0.7, 0.7]))
    ball = trimesh.creation.icosphere(1)
    ball.vertices[ball.vertices[:, 2].argmax()] = [0.1, 0, -2]
    with pytest.raises(InputError, match=r"crosses itself at \(.*, -0\.9"):
        part(ball)
