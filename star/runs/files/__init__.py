"""Catalogues that were simulated beforehand: reading them, and what the user says of them."""
