k: 1  # Stop after the stage with this reduction factor.
