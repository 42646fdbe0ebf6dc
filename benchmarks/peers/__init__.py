"""Other methods on the same problems and cores: sbi, and emcee on the exact likelihood."""
