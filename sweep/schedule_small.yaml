# schedule.yaml on the toy model, in seconds.
defaults:
  - schedule
  - override experiment: tiny
