# Of the shared settings it takes seed, workers and `simulations`, the most calls that it may make.
defaults:
  - _self_
  - run

latent: null  # The latent columns to infer; null is all that the run's simulator has.
identifiers: null  # Columns of the run's `data` to copy; null finds the one that names the objects.
out: objects.csv  # One row for each object. A file of yours there is moved aside.
