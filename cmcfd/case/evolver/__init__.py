"""Surface Evolver datafiles, translated to cases. Start reading at ``translation.py``."""
