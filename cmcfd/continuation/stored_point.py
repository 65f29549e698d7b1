"""Solutions in the small form in which checkpoints and seeds store them."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from cmcfd.arrays import Array, dot
from cmcfd.continuation.bifurcations.critical import BranchPoint
from cmcfd.continuation.pinning.limits import PinningEvent
from cmcfd.continuation.solution import Direction, analyse
from cmcfd.discretisation.choose import make_grid
from cmcfd.discretisation.grid import Grid
from cmcfd.discretisation.meridian.layout import Meridian
from cmcfd.discretisation.options import GridOptions, Topology
from cmcfd.equations.system import State, System
from cmcfd.geometry.faces.zones import Zones
from cmcfd.immutable import immutable
from cmcfd.linalg.matrix import Spectrum


@immutable
class StoredPoint:
    """A branch point as plain data. ``nodes`` (n, 4) are positions and the normal speed."""

    facts: dict[str, Any]
    nodes: Array

    @staticmethod
    def of(found: BranchPoint) -> "StoredPoint":
        solution = found.solution
        facts = {
            **solution.system.grid.description,
            "values": {name: float(value) for name, value in solution.values.items()},
            "rates": {name: float(rate) for name, rate in found.direction.rates.items()},
            "kind": found.kind,
            "critical": list(found.critical),
            "slope": float(found.slope) if found.critical else 0.0,
            "mu": solution.mu.tolist(),
            "focus": solution.system.focus,
        }
        if (zones := solution.state.zones) and zones.allowed:
            facts["regimes"] = {name: sorted(it) for name, it in zones.allowed.items()}
        if isinstance(found.goal, PinningEvent):
            facts |= {"limit": [*astuple(found.goal)], "slope": float(found.slope)}
        if found.exact:
            facts["values"] |= dict([found.exact])
        speed = dot(found.direction.velocity, solution.linear.normal)
        return StoredPoint(facts, np.column_stack([solution.state.x, speed]))

    @property
    def size(self) -> list[int]:
        return list(self.facts["size"])

    @property
    def values(self) -> dict[str, float]:
        return dict(self.facts["values"])

    @property
    def state(self) -> State:
        parameters = self.values
        del parameters["volume"]
        return State(np.array(self.nodes[:, :3], order="C"), parameters.pop("pressure"), parameters)

    def grid(self, topology: Topology | None, options: GridOptions) -> Grid:
        """The grid that it was stored on."""
        layout: Any = None
        if "meridian" in self.facts.get("layout", ()):
            layout = Meridian.unpacked(self.facts["layout"])
        elif "layout" in self.facts:
            from cmcfd.discretisation.patches.layout import Layout

            layout = Layout.unpacked(self.facts["layout"])
        return make_grid(topology, replace(options, size=tuple(self.size)), layout)

    def restore(self, system: System) -> BranchPoint:
        """The branch point, on a system with its grid. Parameters new to it have no rate."""
        facts, parameters = self.facts, {**system.problem.parameters}
        parameters |= {k: v for k, v in self.state.parameters.items() if k in parameters}
        state = replace(self.state, parameters=parameters)
        if "regimes" in facts and len(system.varied) + system.released < 2:  # not on a curve
            regimes = {name: frozenset(it) for name, it in facts["regimes"].items()}
            state = replace(state, zones=Zones(None, {}, regimes))
        balance = replace(system, focus=facts.get("focus", 1.0)).balance(state)
        near = Spectrum(np.array(facts["mu"]), np.zeros((0, system.grid.nodes)))
        solution = analyse(balance, len(near.values), near, above=1)
        rates = {name: facts["rates"].get(name, 0.0) for name in ("volume", *balance.scales)}
        linear, moving = solution.linear, np.zeros((system.grid.nodes, 3))
        for name, change in linear.sensitivities.items():
            moving += rates[name] * change.motion
        lift = balance.unpinned(self.nodes[:, 3] - dot(moving, linear.normal))
        direction = Direction(moving + linear.lifted(lift), rates)
        critical = tuple(facts["critical"])
        found = BranchPoint(solution, direction, facts["kind"], critical, facts["slope"])
        return replace(found, goal=PinningEvent(*facts["limit"])) if "limit" in facts else found
