"""Supports that are turned, shifted, or used from inside."""
