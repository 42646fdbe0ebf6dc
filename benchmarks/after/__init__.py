"""What follows a posterior: Bayes factors, the exported likelihood, and single objects."""
