defaults:
  - _self_
  - run

test_sets: 1000  # Fresh catalogues for the calibration and consistency checks; at least 1,000.
replicates: 2000  # Catalogues from the posterior for the misspecification check.
