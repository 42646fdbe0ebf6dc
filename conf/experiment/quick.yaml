# @package _global_
# A tenth of the survey, about 10,000 supernovae, with fewer rounds and examples.
run_dir: runs/quick
survey_fraction: 0.1

schedule:
  rounds: 1
  rounds_k1: 2

last_round:
  examples: 40000
