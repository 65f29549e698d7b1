"""The equations of sheets that meet in junctions: clusters, lenses, films on frames and foams."""
