"""The walls of a case: their shapes and their contact angles."""
