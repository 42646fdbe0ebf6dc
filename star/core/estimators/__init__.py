"""The ratio estimators and their loss."""
