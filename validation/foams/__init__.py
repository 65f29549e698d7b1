"""Bubbles, films on frames and foams, against closed forms and Surface Evolver."""
