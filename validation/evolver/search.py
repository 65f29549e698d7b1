"""python -m validation.evolver.search: Evolver's cheapest recipe for each small model."""

import argparse
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from validation.evolver.catalogue import GOAL, MODELS
from validation.evolver.process import INPUTS, EvolverError
from validation.evolver.recipes import Recipe, solve

ORDERS = range(2, 8)
FINALISTS = 3
SLACK = 2.5  # meshes are tried up to this many times the work of the cheapest that is good enough


@dataclass(frozen=True)
class Search:
    """A search on the model of that name, whose answer is `true`."""

    name: str
    true: float

    def best(self) -> Recipe:
        meshes = sorted(self.accurate(), key=self.seconds)[:FINALISTS]
        return min((self.shifted(self.trimmed(mesh)) for mesh in meshes), key=self.seconds)

    def candidates(self) -> list[tuple[float, Recipe]]:
        """Meshes and orders, each after a rough measure of its work, with the least first."""
        text = (INPUTS / "models" / f"{self.name}.fe").read_text()
        prism = "azimuth" in text
        arounds = [4] if "whatever `around` is" in text else [3, 4, 5, 6, 7, 8, 10, 12]
        grades = [0, 0.15, 0.3] if "grade" in text else [0]
        return sorted(
            (
                (around * (across if prism else 4**across) * order**4, own)
                for around, across, order, grade in product(arounds, range(1, 5), ORDERS, grades)
                for own in [Recipe(around, across, order, grade)]
            ),
            key=lambda pair: pair[0],
        )

    def accurate(self) -> Iterator[Recipe]:
        least = math.inf
        for work, recipe in self.candidates():
            if work > SLACK * least:
                return
            if found := self.fewest_steps(recipe):
                least = min(least, work)
                yield found

    def fewest_steps(self, recipe: Recipe) -> Recipe | None:
        """With as few Newton steps as reach the goal and stay there, or None if none do."""
        with suppress(EvolverError):
            values = solve(self.name, replace(recipe, newton=4), time_limit=20).values
            good = np.abs(np.divide(values, self.true) - 1) <= GOAL
            for count in range(len(good)):
                if good[count:].all():
                    return replace(recipe, newton=count + 1)
        return None

    def trimmed(self, recipe: Recipe) -> Recipe:
        """With the quadrature, and then the order of the first steps, that take least time."""
        degrees = range(2 * recipe.order - 4, 2 * recipe.order)
        trials = [self.fewest_steps(replace(recipe, quadrature=degree)) for degree in degrees]
        recipe = min(filter(None, [recipe, *trials]), key=self.seconds)
        trials = [self.fewest_steps(replace(recipe, rough=low)) for low in range(2, recipe.order)]
        return min(filter(None, [recipe, *trials]), key=self.seconds)

    def shifted(self, recipe: Recipe) -> Recipe:
        """With the quickest shift from which `ritz` still finds the lowest five eigenvalues."""
        below = replace(recipe, shift=-0.01)
        lowest = solve(self.name, below).eigenvalues
        shifts = [float(f"{share * (lowest[0] + lowest[-1]):.2g}") for share in (0.3, 0.45)]
        trials = [replace(recipe, shift=shift) for shift in shifts]
        right = [
            trial
            for trial in trials
            if np.allclose(solve(self.name, trial).eigenvalues, lowest, 0, 1e-2 * lowest[-1])
        ]
        return min([below, *right], key=self.seconds)

    def seconds(self, recipe: Recipe) -> float:
        first = solve(self.name, recipe).cpu_time
        return first if first > 0.1 else min(first, solve(self.name, recipe).cpu_time)


def main() -> None:
    names = [name for name in MODELS if name != "chip-fillet"]
    parser = argparse.ArgumentParser(prog="python -m validation.evolver.search")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(names)}")
    chosen = parser.parse_args().names
    if unknown := set(chosen) - set(names):
        parser.error(f"no datafile is named {min(unknown)!r}. Choose from: {', '.join(names)}")
    for name in chosen or names:
        print(f'"{name}": {Search(name, MODELS[name].true()).best()},', flush=True)


if __name__ == "__main__":
    main()
