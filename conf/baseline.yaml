defaults:
  - _self_
  - run

method: exact  # exact, complete, bias_corrected or naive.
z_max: 0.8  # complete: the true redshift to which the sample is complete.
# bias_corrected and naive: the model that they assume. These are the paper's values.
fiducial: {M0: -19.5, Om0: 0.3, w0: -1.0, R0: 2.5, beta: 1.5, sigma_z: 0.04, sigma_m: 0.1}
