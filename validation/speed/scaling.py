"""How the sparse backend's time, memory and iterations depend on the size and on the surface."""

import statistics
import timeit
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from validation.evolver import cap_pressure
from validation.speed.probe import BARE, Run, probe
from validation.speed.races import STEPS, Line

SIZES = {"65k": (128, 512), "263k": (256, 1024), "1.05M": (512, 2048), "4.2M": (1024, 4096)}


def _size(size: tuple[int, int]) -> str:
    return f"grid.size={list(size)}"


def _seconds(run: Run) -> float:
    return statistics.median(row["seconds"] for row in run.steps)


def _product_time(rows: int, columns: int) -> float:
    """Of SciPy's product of a nine-point matrix in compressed rows with a vector."""
    bands = [
        sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)) for n in (rows, columns)
    ]
    matrix, vector = sparse.kron(*bands, format="csr"), np.ones(rows * columns)
    return min(timeit.repeat(lambda: matrix @ vector, number=1, repeat=20))


def sizes() -> Iterator[Line]:
    per_node = []
    for name, (nu, nv) in SIZES.items():
        run, nodes = probe("cap", *BARE, *STEPS, _size((nu, nv))), (nu + 1) * nv
        seconds, peak = _seconds(run), run.rows[-1]["peak"]
        per_node.append(seconds / nodes)
        memory = (peak - run.warm) / nodes / 1e3
        found = (
            f"{seconds:.2f} s, {1e6 * per_node[-1]:.1f} µs a node, or "
            f"{seconds / _product_time(nu + 1, nv):.0f} products; {memory:.2f} kB a node"
        )
        yield Line(f"One step of the cap on {name} nodes", found, "0.8 kB", memory < 0.8)
    growth = per_node[-1] / per_node[0]
    worst = per_node[-1] / min(per_node)
    found = f"{growth:.2f} times; {worst:.2f} times that of the best size"
    yield Line("Time a node, from 65k to 4.2M", found, "1.5 times", growth < 1.5)
    peak = probe("cap", *STEPS, _size(SIZES["1.05M"])).rows[-1]["peak"]
    yield Line(
        "Cap from V = 2 to 2.4 on 1.05M nodes, storing surfaces",
        f"{peak / 1e9:.2f} GB in all",
        "2 GB",
        peak < 2e9,
    )


def largest() -> Iterator[Line]:
    for name, size in {"16.8M": (2048, 8192), "33.6M": (2896, 11584)}.items():
        span = 'continuation={parameter="volume", range=[2, 2.1]}'
        *_, row = probe("cap", *BARE, "liquid.volume=2", span, _size(size)).rows
        error, memory = abs(row["pressure"] / cap_pressure(2.1) - 1), row["peak"] / row["nodes"]
        found = (
            f"{row['seconds']:.0f} s; {row['peak'] / 1e9:.1f} GB in all, or {memory / 1e3:.2f} kB "
            f"a node; error {error:.0e}"
        )
        met = memory <= 300 and error < 1e-6
        yield Line(f"One step of the cap on {name} nodes", found, "0.3 kB", met)


DUMBBELL: list[list[float]] = [[-2, 1], [0, 1], [0, 0.2], [1, 0.2], [1, 0.75], [2.5, 0.75]]
DUMBBELL += [[x, -y] for x, y in reversed(DUMBBELL)]
JOINED = ("a foam", "a fillet")  # their patches meet on triple lines, or on the edges of solids


def _patched() -> dict[str, tuple[str, ...]]:
    """For each surface, the case and the settings that take three steps on it."""
    shear = 'continuation={parameter="shear", range=[0.1, 0.115], save_at=[0.105, 0.11, 0.115]}'
    return {
        "two holes": ("pad-with-holes", *_span(0.2, 0.02)),
        "a dumbbell": ("cap", *_span(0.5, 0.05), f"boundary.rim.wire={DUMBBELL}"),
        "three spheres": ("three-grains", *_span(1, 0.05)),
        "a foam": ("kelvin-foam", "shear=0.1", shear),
        "a fillet": ("chip-fillet", *_span(0.02, 0.0002)),
    }


def _iterations(rows: list[dict]) -> float:
    return sum(row["iterations"] for row in rows) / sum(row["solves"] for row in rows)


def _a_step(run: Run) -> tuple[float, float]:
    """The Krylov iterations, and all multigrid cycles, with those for the eigenvalues."""
    iterations, cycles = np.mean([(row["iterations"], row["cycles"]) for row in run.steps], axis=0)
    return iterations, cycles


def patches() -> Iterator[Line]:
    def per_node(run: Run) -> float:
        return statistics.median(row["seconds"] / row["nodes"] for row in run.steps)

    cap = partial(probe, "cap", *BARE, *STEPS, _size(SIZES["1.05M"]))
    for title, (name, *settings) in _patched().items():
        own = partial(probe, name, *BARE, *settings)
        count = own("grid.size=8").rows[-1]["nodes"] / 8**2
        few, many = (f"grid.size={round((nodes / count) ** 0.5)}" for nodes in (65e3, 1.03e6))
        turns = [(cap(), own(many)) for _ in range(1 if title in JOINED else 3)]
        (plain, large), small = (
            (min(runs, key=per_node) for runs in zip(*turns, strict=True)),
            own(few),
        )
        ratio = per_node(large) / per_node(plain)
        before, after = _a_step(small), _a_step(large)
        found = (
            f"{ratio:.2f} of the cap's cost a node; {after[0]:.1f} iterations and {after[1]:.0f} "
            f"cycles a step, against {before[0]:.1f} and {before[1]:.0f} on "
            f"{small.rows[-1]['nodes'] / 1e3:.0f}k nodes"
        )
        job = f"One step on {large.rows[-1]['nodes'] / 1e6:.2f}M nodes of patches: {title}"
        steady = after[0] < before[0] + 1 and after[1] < 1.2 * before[1]
        steady &= _iterations(large.steps) < _iterations(small.steps) + 1
        if title in JOINED:
            yield Line(job, found, "2.5 times", ratio <= 2.5)
        else:
            yield Line(job, found, "2 times", ratio <= 2 and steady)


def endurance() -> Iterator[Line]:
    volumes = f"continuation.save_at={np.linspace(0.014, 7, 500).tolist()}"
    resident = [
        row["resident"] / 1e6 for row in probe("cap", *BARE, volumes, _size(SIZES["65k"])).rows
    ]
    early, late = max(resident[50:150]), max(resident[-100:])
    found = f"{early:.0f} MB at most in steps 50 to 150, and {late:.0f} MB in the last 100"
    yield Line("Memory over 500 steps on 65k nodes", found, "flat to 5%", late < 1.05 * early)


def _span(volume: float, step: float, switch: int = 0, low: float | None = None) -> tuple[str, str]:
    stops = [round(volume + k * step, 9) for k in (1, 2, 3)]
    low = low or volume
    table = f'parameter="volume", range=[{low}, {stops[-1]}], save_at={stops}, switch={switch}'
    return f"liquid.volume={low}", f"continuation={{{table}}}"


HARD = {  # the case, its settings, the branch, and whether its grid is square
    "polar cap": ("cap", _span(2, 0.1), 0, False),
    "5:1 rivulet": ("rivulet", _span(0.09, 0.01), 0, True),
    "bridge with one bulge, V = 12": ("bridge", _span(11.7, 0.1, 1, 5.8), 1, False),
    "bridge of index 4": ("bridge", _span(8.5, 0.1), 0, False),
    "bridge within 1e-3 of its bifurcation": ("bridge", _span(5.8432, 0.0003), 0, False),
}


def hard_grids() -> Iterator[Line]:
    cap = None
    for title, (name, settings, branch, square) in HARD.items():
        counts = []
        for n in (128, 256):
            run = probe(name, *BARE, *settings, _size((2 * n, 2 * n) if square else (n, 4 * n)))
            steps = [row for row in run.steps if (row["kind"], row["branch"]) == ("saved", branch)]
            counts.append(_iterations(steps))
        seconds = statistics.median(row["seconds"] for row in steps)
        cap = cap or seconds
        found = (
            f"{counts[0]:.1f} iterations a solve on 65k nodes, {counts[1]:.1f} on 263k; "
            f"a step costs {seconds / cap:.1f} of the cap's"
        )
        yield Line(
            f"Hard grids: {title}",
            found,
            "3 times",
            seconds < 3 * cap and counts[1] < counts[0] + 2,
        )


def agreement() -> Iterator[Line]:
    settings = (*BARE, *_span(7.7, 0.1), _size(SIZES["65k"]))
    lu, amg = (probe("bridge", *settings, f"grid.solver={solver}").rows for solver in ("lu", "amg"))
    pairs = list(zip(lu, amg, strict=True))
    pressure = max(abs(a["pressure"] / b["pressure"] - 1) for a, b in pairs)
    mu = max(abs(a[f"mu_{k}"] - b[f"mu_{k}"]) for a, b in pairs for k in range(1, 6))
    same = all(a["index"] == b["index"] for a, b in pairs)
    index = "the same index" if same else "another index"
    found = f"pressure to {pressure:.0e}, eigenvalues to {mu:.0e}, {index}"
    yield Line(
        "Multigrid against LU on 65k nodes, from index 2 to 4",
        found,
        "1e-08, 1e-06",
        same and pressure < 1e-8 and mu < 1e-6,
    )


def algebraic() -> Iterator[Line]:
    settings = (*BARE, *_span(2, 0.3), _size(SIZES["263k"]))
    own, alone = (probe("cap", *settings, f"grid.solver={solver}") for solver in ("amg", "pyamg"))
    miss = abs(alone.rows[-1]["pressure"] / own.rows[-1]["pressure"] - 1)
    found = (
        f"{_seconds(alone) / _seconds(own):.0f} times the cost of a step with `amg`; "
        f"{_iterations(alone.steps):.1f} iterations a solve against {_iterations(own.steps):.1f}; "
        f"the same pressure to {miss:.0e}"
    )
    yield Line("PyAMG alone, for the cap on 263k nodes", found, "1e-08", miss < 1e-8)


def diagram() -> Iterator[Line]:
    run = probe("bridge", *BARE, _size((724, 1448)))
    events = [row["volume"] for row in run.rows if row["multiplicity"]]
    branches = len({row["branch"] for row in run.rows})
    right = len(events) == 3 and np.allclose(
        sorted(events), [0.7992247867, 5.8442080591, 7.8762557523], 1e-4
    )
    found = (
        f"{run.seconds / 60:.1f} minutes for {len(run.rows)} points, {branches} branches "
        f"and {len(events)} events"
    )
    yield Line(
        "The bridge's whole diagram on 1.05M nodes",
        found,
        "15 minutes",
        bool(run.seconds < 900 and right and branches == 3),
    )
