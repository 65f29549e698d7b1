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


def least_dirichlet_energy(wire, terms=150, count=2048):
    """Douglas's least area: of harmonic maps of the disk, over the ways to go round the wire."""
    t, k = np.arange(count) * 2 * np.pi / count, np.arange(1, terms + 1)[:, None]
    waves = np.r_[np.sin(2 * k * t), np.cos(2 * k * t)] / np.sqrt(np.r_[k, k]) / 100

    def energy(shift):
        x = np.array(wire(t + shift @ waves + 1e-20j))
        flux = np.fft.irfft(np.fft.rfft(x.real) * np.arange(count // 2 + 1)) * np.pi / count
        return np.vdot(x.real, flux), waves @ (2e20 * x.imag * flux).sum(axis=0)

    return minimize(
        energy, 10 * np.eye(2 * terms)[terms], jac=True, method="L-BFGS-B", tol=1e-12
    ).fun


@pytest.mark.long
def test_a_saddle_film_settles_to_the_least_area():
    a, b, c = 0.7, 0.3, 2 * 0.21**0.5
    wire = [f"{a}*cos(t) + {b}*cos(3*t)", f"{a}*sin(t) - {b}*sin(3*t)", f"{c}*sin(2*t)"]
    film = disk({"wire": wire}, pressure=0)
    saddle, row = (cmcfd.run(it(film)).points[0] for it in (dict, settling))
    least = least_dirichlet_energy(
        lambda t: [
            a * np.cos(t) + b * np.cos(3 * t),
            a * np.sin(t) - b * np.sin(3 * t),
            c * np.sin(2 * t),
        ]
    )
    assert (saddle["index"], row["index"]) == (1, 0)
    assert row["area"] == pytest.approx(least, rel=1e-5) and saddle["area"] > least + 0.05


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
