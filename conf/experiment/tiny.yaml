# @package _global_
# A whole schedule on the toy model in seconds, to try out a set-up. Not for results.
defaults:
  - override /simulator: toy

run_dir: runs/tiny

network:
  feature_steps: 20

training:
  examples: 600
  epochs: 2

last_round:
  examples: 900
  epochs: null

truncation:
  samples: 3000
  effective_samples: 500
  walkers: 32
