"""``python -m cmcfd`` is the ``cmcfd`` command."""

from cmcfd.cli.entry import program

if __name__ == "__main__":
    program()
