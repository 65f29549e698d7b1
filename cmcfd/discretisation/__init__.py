"""One grid interface, three topologies, and two backends."""
