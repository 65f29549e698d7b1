"""``python -m cmcfd`` is the ``cmcfd`` command."""

import sys

from cmcfd.cli import main

if __name__ == "__main__":
    sys.exit(main())
