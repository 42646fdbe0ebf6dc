defaults:
  - _self_
  - fiducial
  - run

method: exact  # exact, complete, bias_corrected or naive.
z_max: 0.8  # complete: the true redshift to which the sample is complete.
