"""Bayes factors from forward simulations. `evidence.py` has the method."""
