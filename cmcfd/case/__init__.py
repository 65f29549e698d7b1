"""From a case file to a problem: tables, formulas, outlines and the gallery."""
