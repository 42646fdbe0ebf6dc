"""A run's folder: its problem, its cache and its results."""
