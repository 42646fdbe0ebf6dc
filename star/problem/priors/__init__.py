"""Priors over named parameters."""
