"""Case files, formulas, point lists, stored runs, meshes and plots."""
