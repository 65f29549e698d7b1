"""One grid interface, for one patch or many, and two backends."""
