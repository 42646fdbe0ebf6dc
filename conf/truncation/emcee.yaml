# The paper's way: emcee on the mixture of sub-posteriors, in every round.
defaults:
  - default

sampler: emcee
