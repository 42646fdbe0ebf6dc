"""Fitting one round's network with Lightning, and logging it."""
