"""python -m validation: recompute the paper's examples and every reference value."""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from validation.accuracy import suite, tables


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status 0 if every check passes, 1 on a miss and 2 on bad arguments."""
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only a few cheap problems")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("validation-results"),
        metavar="DIR",
        help="where the tables and figures go (default: %(default)s)",
    )
    parser.add_argument(
        "--only",
        action="append",
        metavar="NAME",
        help="the problem or study of this name, or else all that start with it; may be repeated",
    )
    options = parser.parse_args(arguments)

    known = list(suite.QUICK) if options.quick else suite.names()
    chosen = [] if options.only else known
    for word in options.only or []:
        matches = [word] if word in known else [name for name in known if name.startswith(word)]
        if not matches:
            parser.error(f"nothing is named {word!r}. Choose from: {', '.join(known)}")
        chosen += [name for name in matches if name not in chosen]
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {options.out}: {error.strerror}")

    start = time.perf_counter()
    outcome = suite.run(chosen, options.out)
    summary = tables.summary(outcome)
    (options.out / "summary.md").write_text(summary, encoding="utf-8")
    (options.out / "values.md").write_text(tables.details(outcome), encoding="utf-8")
    encoding = sys.stdout.encoding or "utf-8"
    print(summary.encode(encoding, "replace").decode(encoding))
    print(f"Took {time.perf_counter() - start:.0f} s. The tables and figures are in {options.out}.")
    return 1 if outcome.misses() else 0


if __name__ == "__main__":
    sys.exit(main())
