# Which reduction factors are worth their time?
#     python train.py -cd sweep -cn schedule
# Schedules that begin alike share those rounds.
defaults:
  - train
  - override experiment: quick
  - _self_

sweep:
  name: schedule

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      schedule.k: "[50,5,1],[50,1],[5,1]"
