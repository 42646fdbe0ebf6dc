"""Our posteriors against exact ones, over problems and seeds."""
