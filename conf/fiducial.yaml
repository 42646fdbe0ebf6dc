# The model that a bias correction assumes. These are the paper's values.
fiducial: {M0: -19.5, Om0: 0.3, Ode0: 0.7, w0: -1.0, wa: 0.0,
           R0: 2.5, beta: 1.5, sigma_z: 0.04, sigma_m: 0.1}
