# @package _global_
# A tenth of the survey, about 10,000 supernovae, with fewer rounds and examples.
run_dir: runs/quick
survey_fraction: 0.1

schedule:
  rounds: 1

last_round:
  examples: 48000
