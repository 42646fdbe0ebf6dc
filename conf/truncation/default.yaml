sampler: auto  # auto: ancestral importance sampling, and emcee where that is not enough. emcee: in every round.
samples: 20000  # Draws from the fuzzy posterior, in ancestral sampling.
effective_samples: 6000  # The fewest that a posterior may have.
walkers: 256  # Of emcee's ensemble.
max_steps: 20000  # A chain that has not converged by then stops the run.
coverage: 0.9995  # Share of held-out samples that the ellipsoids are scaled to hold.
enlarge: 1.4  # Every axis then grows by this factor.
split_gain: 4.0  # Several ellipsoids replace one if their volume is this many times smaller.
split_gain_k1: 1000.0  # The same at k = 1, where no scatter between subsets fills the union's notches.
