"""How time and memory grow with the number of bodies."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from validation.speed.probe import BARE, Run, probe
from validation.speed.races import Line

CHIP = """
[parameters]
h = 0.5
roll = 0
pitch = 0

[boundary.board]
each = "balls.csv"
wire = ["x + 0.3*cos(t)", "y + 0.3*sin(t)", 0]

[boundary.chip]
each = "balls.csv"
wire = ["x + 0.3*cos(t)", "y + 0.3*sin(t)", 0]
turn = [{{ axis = [1, 0, 0], angle = "roll" }}, {{ axis = [0, 1, 0], angle = "pitch" }}]
shift = [0, 0, "h"]

[body.ball]
each = "balls.csv"
volume = "v"

[free]
h = {weight}
roll = 0
pitch = 0
"""


def chip_on(rows: int, columns: int) -> Run:
    """A chip with a free height and two free tilts, on joints whose volumes differ by up to 20%."""
    x, y = np.indices((rows, columns)).reshape(2, -1) - np.array([[rows - 1], [columns - 1]]) / 2
    volumes = np.random.default_rng(0).uniform(0.18, 0.22, len(x))
    with tempfile.TemporaryDirectory() as folder:
        table, case = Path(folder, "balls.csv"), Path(folder, "chip.toml")
        np.savetxt(table, np.c_[x, y, volumes], delimiter=",", header="x,y,v", comments="")
        case.write_text(CHIP.format(weight=-0.2 * len(x)))
        return probe(str(case), *BARE)


def joints() -> Iterator[Line]:
    few, many = chip_on(2, 5), chip_on(10, 10)
    (row,), ratio = many.rows, many.seconds / few.seconds
    found = (
        f"{many.seconds:.0f} s, or {ratio:.1f} times as long as on 10; "
        f"{row['peak'] / 1e9:.2f} GB in all"
    )
    met = ratio <= 15 and row["peak"] < 1e9 and row["index"] == 0
    yield Line("A free chip on 100 unequal joints", found, "15 times, and 1 GB", met)
