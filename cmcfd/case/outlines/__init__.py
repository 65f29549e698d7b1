"""Readers of outline files, one for each format."""
