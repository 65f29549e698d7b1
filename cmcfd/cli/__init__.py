"""The ``cmcfd`` command: arguments, progress and exit status."""

from cmcfd.cli.entry import main

__all__ = ["main"]
