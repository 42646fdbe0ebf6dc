# @package _global_
# A tenth of the survey, about 10,000 supernovae, with less training.
run_dir: runs/quick
survey_fraction: 0.1
tolerance: 0.2

network:
  feature_steps: 100

training:
  examples: 1000
  epochs: 15

last_round:
  examples: 5000
  epochs: 12
