k: 50  # Stop after the stage with this reduction factor.
