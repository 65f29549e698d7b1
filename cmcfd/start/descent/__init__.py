"""Going downhill on coarse flat cells, which finds surfaces that Newton's method cannot."""
