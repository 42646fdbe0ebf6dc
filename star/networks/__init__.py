"""Set representations, ratio estimators and their loss."""
