# @package _global_
# The paper's own settings: its network, 64,000 + 6,400 examples, seven rounds, four GPUs.
# It does not give its batch size, learning rate or epochs; those are ours.
defaults:
  - override /network: paper
  - override /trainer: ddp
  - override /truncation: emcee

run_dir: runs/paper

schedule:
  k: [50, 5, 1]
  rounds: 2
  focus: null

truncation:
  split_gain: 1.0
  split_gain_k1: 1.0

training:
  examples: 64000
  validation: 0.1
  epochs: 100
  patience: 10
  weight_decay: 0.0

last_round:
  examples: 64000
