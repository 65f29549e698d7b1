"""Small cases as dictionaries, and the means to move and to solve them."""

import numpy as np
import pytest

import cmcfd

both_backends = pytest.mark.parametrize("backend", ["fd", "chebyshev"])


def ring(z=0, radius=1):
    return {"wire": [f"({radius})*cos(t)", f"({radius})*sin(t)", z]}


def ell():
    return {"wire": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}


def plane(point, normal, angle=90):
    return {"wall": {"kind": "plane", "point": point, "normal": normal}, "angle": angle}


def sphere(centre, radius, angle):
    return {"wall": {"kind": "sphere", "centre": centre, "radius": radius}, "angle": angle}


def cylinder(kind, angle, radius=1):
    wall = {"kind": kind, "point": [0, 0, 0], "axis": [0, 0, 1], "radius": radius}
    return {"wall": wall, "angle": angle}


def _case(topology, boundary, start, liquid):
    surface = {"topology": topology} | ({"start": start} if start else {})
    return {"surface": surface, "boundary": boundary, "liquid": liquid}


def disk(rim, start=None, **liquid):
    return _case("disk", {"rim": rim}, start, liquid)


def annulus(bottom, top, start=None, **liquid):
    return _case("annulus", {"bottom": bottom, "top": top}, start, liquid)


def rectangle(west, east, south, north, start=None, **liquid):
    sides = {"west": west, "east": east, "south": south, "north": north}
    return _case("rectangle", sides, start, liquid)


def square(**liquid):
    """A wire frame of side 2."""
    wires = ([-1, "t", 0], [1, "t", 0], ["t", -1, 0], ["t", 1, 0])
    return rectangle(*({"wire": wire} for wire in wires), **liquid)


def rivulet(half_width=0.2, angle=90, **liquid):
    wires = [{"wire": [x, "t", 0]} for x in (f"-({half_width})", half_width)]
    plates = [plane([0, y, 0], [0, -y, 0], angle) for y in (-1, 1)]
    return rectangle(*wires, *plates, **liquid)


def square_tube(angle, **liquid):
    normals = ([1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0])
    walls = [plane([-part for part in normal], normal, angle) for normal in normals]
    return rectangle(*walls, start=["u", "v", 0], **liquid)


def dome(radius=1, height=1, base=0):
    return [f"{radius}*u*cos(v)", f"{radius}*u*sin(v)", f"{base} + {height}*(1 - u^2)"]


def along(case, parameter, low, high, first=None, **options):
    """The case continued in a parameter; a named one starts at ``first``."""
    named = {} if first is None else {parameter: first}
    continuation = {"parameter": parameter, "range": [low, high], **options}
    return case | {"parameters": case.get("parameters", {}) | named, "continuation": continuation}


def moved(case, rotation=None, shift=(0, 0, 0), scale=1.0):
    """The same problem after x ↦ scale × rotation x + shift. It must have no load."""
    rotation = np.eye(3) if rotation is None else rotation

    def mapped(vector, factor=1.0, offset=(0, 0, 0)):
        rows = zip((factor * rotation).tolist(), map(float, offset), strict=True)
        return [
            " + ".join([*(f"({a})*({it})" for a, it in zip(row, vector, strict=True)), f"({b})"])
            for row, b in rows
        ]

    def support(old):
        if "wire" in old:
            return {"wire": mapped(old["wire"], scale, shift)}
        wall = dict(old["wall"])
        wall |= {key: mapped(wall[key], scale, shift) for key in {"point", "centre"} & set(wall)}
        wall |= {key: mapped(wall[key]) for key in {"normal", "axis"} & set(wall)}
        wall |= {"radius": f"{scale}*({wall['radius']})"} if "radius" in wall else {}
        return old | {"wall": wall}

    surface, liquid = dict(case["surface"]), dict(case["liquid"])
    if "start" in surface:
        surface["start"] = mapped(surface["start"], scale, shift)
    elif surface["topology"] != "annulus":
        surface["outward"] = mapped(surface.get("outward", [0, 0, 1]))
    liquid["volume"] = f"{scale**3}*({liquid['volume']})"
    if "gravity" in liquid:
        liquid["gravity"] = mapped(liquid["gravity"], scale**-2)
    boundary = {name: support(old) for name, old in case["boundary"].items()}
    new = case | {"surface": surface, "liquid": liquid, "boundary": boundary}
    if (plan := case.get("continuation", {})).get("parameter") == "volume":
        volumes = {"range", "save_at"} & set(plan)
        new["continuation"] = plan | {key: [scale**3 * it for it in plan[key]] for key in volumes}
    return new


def gridded(case, backend, size, **options):
    """``size`` is for both backends, or a dictionary with one for each."""
    size = size[backend] if isinstance(size, dict) else size
    size = list(size) if isinstance(size, tuple) else size
    grid = {"backend": backend, **({"size": size} if size else {}), **options}
    return {"output": {"surfaces": "none"}} | case | {"grid": grid}


def run(case, backend, size, **options):
    return cmcfd.run(gridded(case, backend, size, **options))


def solve(case, backend, size, **options):
    """The row of a single surface."""
    (row,) = run(case, backend, size, **options).points
    return row


def vector(row, name):
    return np.array([row[f"{name}_{axis}"] for axis in "xyz"])


def eigenvalues(row):
    return np.array([row[name] for name in row.dtype.names if name.startswith("mu_")])


def saved(points):
    return points[points["kind"] == "saved"]


def kinds(events):
    return [(str(row["kind"]), int(row["multiplicity"])) for row in events]


def reasons(branch):
    return " | ".join(ending.reason for ending in branch.endings)


def near(expected, backend, fd, chebyshev, *, floor=0.0):
    """To a relative tolerance for each backend; values below ``floor`` count as that large."""
    tolerance = fd if backend == "fd" else chebyshev
    return pytest.approx(expected, rel=tolerance, abs=tolerance * floor)
