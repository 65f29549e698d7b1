"""Whole branches of liquid among solids, with no start and no [grid]: the share that ends well."""
