"""Write small runs, stopped halfway, in the current format: one patch, many, bodies, a foam.

    python tests/data/make_stored_run.py

Once a format is released, keep its folders as they are: they show that users' runs still open.
"""

from contextlib import suppress
from pathlib import Path

import cmcfd
from cmcfd.results.store.manifest import FORMAT_VERSION

SETTINGS = (
    "grid.size=[8,16]",
    "continuation.range=[3,7]",
    "continuation.save_at=[4,6.5]",
    "continuation.switch=1",
    "output.surfaces=marked",
    "output.plots=false",
)
PATCHED = (
    "surface=none",
    "continuation.range=[0,0.6]",
    "continuation.save_at=[0.2,0.5]",
    "continuation.eigenvalues=1",
    "grid.size=2",
    "output.surfaces=marked",
    "output.plots=false",
)
BODIES = {
    "name": "two-bodies",
    "boundary": {
        "a": {"wire": ["cos(t)", "sin(t)", 0]},
        "b": {"wire": ["3 + cos(t)", "sin(t)", 0]},
    },
    "body": {
        "left": {"volume": 0.3, "supports": ["a"]},
        "right": {"volume": 0.1, "supports": ["b"]},
    },
    "continuation": {
        "parameter": "volume_right",
        "range": [0.1, 0.4],
        "save_at": [0.2, 0.3],
        "eigenvalues": 1,
    },
    "grid": {"size": 2},
    "output": {"surfaces": "marked", "plots": False},
}
FOAM = (
    "continuation.range=[1,1.3]",
    "continuation.save_at=[1.1]",
    "continuation.eigenvalues=1",
    "grid.size=2",
    "output.surfaces=marked",
    "output.plots=false",
)


def store(name, case, last_kind):
    def stop(row):
        if row["kind"] == last_kind:
            raise KeyboardInterrupt

    folder = Path(__file__).parent / f"{name}-format-{FORMAT_VERSION}"
    with suppress(KeyboardInterrupt):
        cmcfd.run(case, out=folder, force=True, progress=stop)
    print(cmcfd.load(folder))


if __name__ == "__main__":
    store("run", cmcfd.Case.read("bridge", SETTINGS), "bifurcation")
    store("patches", cmcfd.Case.read("cap", PATCHED), "saved")
    store("bodies", cmcfd.Case(BODIES), "saved")
    store("foam", cmcfd.Case.read("double-bubble", FOAM), "saved")
