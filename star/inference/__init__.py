"""Posterior sampling, ellipsoid bounds and the constrained prior."""
