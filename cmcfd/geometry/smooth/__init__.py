"""Smooth walls of any shape, and the integrals over their wetted parts."""
