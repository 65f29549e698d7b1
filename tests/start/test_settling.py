"""Going downhill from an unstable first surface."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import cmcfd
from tests.cases import annulus, both_backends, disk, near, ring, rivulet, run, solve

ROUND = {"fd": (16, 32), "chebyshev": (16, 8)}


def settling(case):
    return case | {"surface": case["surface"] | {"settle": True}}


@both_backends
def test_the_thin_catenoid_becomes_the_wide_one(backend):
    """On its other side it would pinch off."""
    waist = "0.235*cosh((u - 0.5)/0.235)"
    thin = annulus(ring(), ring(1), [f"{waist}*cos(v)", f"{waist}*sin(v)", "u"], pressure=0)
    assert solve(thin, backend, ROUND)["index"] == 1
    row = solve(settling(thin), backend, ROUND)
    c = brentq(lambda c: c * np.cosh(0.5 / c) - 1, 0.5, 1)
    assert row["index"] == 0
    assert row["area"] == near(np.pi * c * (1 + c * np.sinh(1 / c)), backend, 5e-3, 1e-7)


@both_backends
def test_a_ridge_gathers_at_one_plate_and_keeps_its_volume(backend):
    size = {"fd": (16, 16), "chebyshev": (14, 12)}
    even, gathered = (solve(it(rivulet(volume=0.17)), backend, size) for it in (dict, settling))
    assert (even["index"], gathered["index"], gathered["volume"]) == (1, 0, 0.17)
    assert gathered["energy"] < even["energy"] and abs(gathered["centroid_y"]) > 0.1


def least_dirichlet_energy(wire, terms=12):
    """Douglas's least area: of harmonic maps of the disk, over the ways to go round the wire."""
    t, k = np.arange(256) * np.pi / 128, np.arange(1, terms + 1)
    waves = np.r_[np.sin(2 * np.outer(k, t)), np.cos(2 * np.outer(k, t))]

    def energy(shift):
        series = np.fft.rfft(wire(t + shift @ waves)) / len(t)
        return 2 * np.pi * (np.arange(129) * abs(series) ** 2).sum()

    return minimize(energy, 0.1 * np.eye(2 * terms)[0]).fun


def test_a_saddle_film_settles_to_the_least_area():
    a, b, c = 0.7, 0.3, 2 * 0.21**0.5
    wire = [f"{a}*cos(t) + {b}*cos(3*t)", f"{a}*sin(t) - {b}*sin(3*t)", f"{c}*sin(2*t)"]
    film = disk({"wire": wire}, pressure=0)
    saddle, row = (solve(it(film), "fd", (16, 64)) for it in (dict, settling))
    least = least_dirichlet_energy(
        lambda t: [
            a * np.cos(t) + b * np.cos(3 * t),
            a * np.sin(t) - b * np.sin(3 * t),
            c * np.sin(2 * t),
        ]
    )
    assert (saddle["index"], row["index"]) == (1, 0)
    assert abs(row["area"] - least) < 3 * row["error_area"] < saddle["area"] - least


def test_the_lower_of_two_wells_is_taken():
    film = disk(ring(), pressure=0, load="7*z - 2*z^2 - 30*z^3")
    row = solve(settling(film), "chebyshev", (12, 8))
    assert row["index"] == 0 and row["z_min"] < -0.1 and row["energy"] < np.pi


def test_a_stable_surface_stays():
    plain, same = (solve(it(disk(ring(), volume=1)), "fd", ROUND) for it in (dict, settling))
    assert plain["area"] == same["area"]


def test_a_film_with_no_rest_says_so():
    film = settling(disk(ring(), pressure=0, load="7*z + 30*z^3"))
    with pytest.raises(cmcfd.ComputationError, match="No stable surface lies downhill"):
        run(film, "fd", (8, 16))
