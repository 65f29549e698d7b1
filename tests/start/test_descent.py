"""First surfaces that only the descent finds, and its changes of topology."""

import logging
import math

import numpy as np
import pytest

import cmcfd
from cmcfd.discretisation.patches.triangulation import Triangulation, cells, halved
from cmcfd.start.descent import drafts
from cmcfd.start.descent.surgery import faired, without_tail
from tests.cases import both_backends, plane, ring, sphere
from validation.parts.checks import CASES


def solved(**tables):
    (row,) = cmcfd.run(cmcfd.Case(tables)).points
    return row


def cone(half_angle, angle):
    wall = {"kind": "cone", "point": [0, 0, 0], "axis": [0, 0, 1], "half_angle": half_angle}
    return {"wall": wall, "angle": angle}


@both_backends
def test_a_drop_on_a_ring_climbs_a_cone(backend):
    boundary = {"rim": ring(0, 4 / 13 ** (1 / 3)), "tip": cone(15, 10)}
    row = solved(boundary=boundary, liquid={"volume": 4 * math.pi / 3}, grid={"backend": backend})
    assert (row["pressure"], row["z_max"]) == pytest.approx((0.55233, 1.4222), rel=2e-3)  # shooting


def test_strong_suction_leaves_a_slender_ring_between_grains():
    boundary = {"a": sphere([0, 0, -1], 1, 0), "b": sphere([0, 0, 1], 1, 0)}
    row = solved(boundary=boundary, liquid={"pressure": -100})
    assert (row["volume"], row["force_a_z"]) == pytest.approx((4.464760e-4, 5.956629), rel=1e-4)


def test_a_bubble_keeps_out_of_the_corners_of_a_channel():
    ways = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
    walls = {f"w{k}": plane(way.tolist(), (-way).tolist(), 160) for k, way in enumerate(ways)}
    row = solved(boundary=walls, liquid={"volume": 4.994164637}, surface={"near": [0, 0, 0]})
    assert row["pressure"] == pytest.approx(2 * math.cos(math.radians(20)), rel=1e-4)


def test_a_point_within_a_needle_asks_for_a_drop_round_it():
    liquid = {"volume": 1, "gravity": [0, 0, -0.4]}
    row = solved(boundary={"cone": cone(14, 33)}, liquid=liquid, surface={"near": [0, 0, 2]})
    assert row["force_cone_z"] == pytest.approx(-0.4, rel=1e-3)


@pytest.mark.long
def test_the_wings_of_a_first_ball_drain_and_pinch_off(caplog, monkeypatch):
    monkeypatch.setattr(drafts, "_faces_wetted", lambda *_: set())  # so the flattest ball is taken
    pad = [[-0.3, -0.4], [0.7, -0.4], [0.7, 0.4], [-0.3, 0.4]]
    part = {"kind": "box", "low": [-2, -0.3, -0.1], "high": [0, 0.3, 0.557]}
    boundary = {"board": plane([0, 0, 0], [0, 0, 1], 62) | {"pad": pad}}
    boundary["part"] = {"wall": part, "angle": 62}
    with caplog.at_level(logging.INFO, "cmcfd"):
        row = solved(boundary=boundary, liquid={"volume": 0.01}, surface={"near": [0.05, 0, 0.05]})
    assert "pinches off" in caplog.text and "fairing" in caplog.text
    assert row["index"] == 0 and row["wetted_part"] < 0.6 * row["z_max"]  # on the end face alone


@pytest.mark.long
def test_a_line_comes_to_rest_on_a_finely_rounded_edge():
    case = cmcfd.Case.read(CASES / "chip-fillet.toml", ["boundary.cap.round=0.005"])
    (row,) = cmcfd.run(case).points
    # Between Evolver's value for sharp edges, and ours for a radius of 0.01.
    assert row["index"] == 0 and row["pressure"] == pytest.approx((0.5289 + 0.5621) / 2, abs=2e-3)


def strip(widths):
    """Flat triangles along x, with those widths at unit steps."""
    x, y = np.meshgrid(np.arange(len(widths)), np.linspace(-0.5, 0.5, 5), indexing="ij")
    points = np.stack([x, y * np.array(widths)[:, None], 0 * x], axis=-1).reshape(-1, 3)
    numbers = np.arange(len(points)).reshape(x.shape)
    edge = np.r_[numbers[:-1, 0], numbers[-1, :-1], numbers[:0:-1, -1], numbers[0, :0:-1]]
    loop, s = np.full(len(points), -1), np.zeros(len(points))
    loop[edge], s[edge] = 0, np.arange(len(edge)) / len(edge)
    return Triangulation(points, halved(cells(numbers)), loop, s)


def test_only_a_crumb_behind_a_neck_is_dropped():
    points, faces = without_tail(strip([5] * 9 + [0.05, 0.2, 0.2, 0.2]), 0, 0.1)
    assert points[faces][..., 0].max() == 9
    assert without_tail(strip([5] * 5 + [0.05] + [5] * 5), 0, 0.1) is None
    assert without_tail(strip([5] * 9), 0, 0.1) is None


def test_fairing_flattens_a_spike_and_leaves_the_rest():
    mesh = strip([4] * 9)
    mesh.points[22, 2] = 1
    shares = 1.0 * (np.arange(len(mesh.points)) == 22)
    points = faired(mesh, shares)
    assert points[22, 2] < 0.05 and (points[shares == 0] == mesh.points[shares == 0]).all()
