"""Likelihood-based analyses. The neural path never imports them."""
