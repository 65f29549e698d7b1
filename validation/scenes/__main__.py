"""python -m validation.scenes: trace the stored scenes, or random ones of these and more kinds."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cmcfd
from validation.scenes.generator import KINDS, scene
from validation.shapes.outcome import Outcome, outcome_of

SECONDS = 60.0
STORED = Path(__file__).parent / "cases"

Job = tuple[str, int, bool]  # the kind, the number or seed, and whether it is stored


def _seeds(text: str) -> range:
    first, colon, stop = text.partition(":")
    seeds = range(int(first), int(stop) if colon else int(first) + 1)
    if not seeds or seeds.start < 0:
        raise ValueError(text)
    return seeds


def _outcome(job: Job) -> Outcome:
    kind, number, is_stored = job
    try:
        case = (
            cmcfd.Case.read(STORED / f"{kind}-{number}.toml")
            if is_stored
            else cmcfd.Case(scene(kind, number))
        )
    except cmcfd.InputError as error:
        return Outcome(0.0, str(error))
    return outcome_of(case, {}, SECONDS)


def _outcomes(jobs: Sequence[Job], processes: int) -> Iterator[Outcome]:
    if processes == 1:
        yield from map(_outcome, jobs)
    else:
        with ProcessPoolExecutor(processes) as pool:
            yield from pool.map(_outcome, jobs)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status 0 if every scene ends well within the time, and 1 otherwise."""
    parser = argparse.ArgumentParser(prog="python -m validation.scenes", description=__doc__)
    parser.add_argument("only", nargs="*", help="kinds, or scenes such as bowl-2")
    parser.add_argument(
        "--seeds", type=_seeds, metavar="A:B", help="a random scene of each kind for A <= seed < B"
    )
    parser.add_argument("--jobs", type=int, default=1, help="processes (default: %(default)s)")
    parser.add_argument("--show", action="store_true", help="print the random cases; run nothing")
    options = parser.parse_args(arguments)
    if options.seeds is None:
        names = (file.stem.partition("-") for file in sorted(STORED.glob("*.toml")))
        jobs = [(kind, int(number), True) for kind, _, number in names]
    else:
        jobs = [(kind, seed, False) for seed in options.seeds for kind in KINDS]
    for word in options.only:
        if not any(word in (kind, f"{kind}-{number}") for kind, number, _ in jobs):
            kinds = ", ".join(dict.fromkeys(job[0] for job in jobs))
            parser.error(f"no scene is named {word!r}. The kinds are: {kinds}")
    if options.only:
        jobs = [job for job in jobs if {job[0], f"{job[0]}-{job[1]}"} & set(options.only)]
    if options.show:
        for kind, seed, _ in jobs if options.seeds else ():
            print(f"{kind}-{seed}", scene(kind, seed))
        return 0
    missed = []
    for (kind, number, _), outcome in zip(jobs, _outcomes(jobs, max(options.jobs, 1)), strict=True):
        print(f"{f'{kind}-{number}':14}", outcome, flush=True)
        if outcome.failure or outcome.seconds > SECONDS:
            missed.append(kind)
    well = len(jobs) - len(missed)
    misses = (f"{kind} ({count})" for kind, count in Counter(missed).most_common())
    print(f"{well} of {len(jobs)} end well: {well / max(len(jobs), 1):.1%}.", *misses)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
