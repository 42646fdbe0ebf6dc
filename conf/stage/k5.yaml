k: 5  # Stop after the stage with this reduction factor.
