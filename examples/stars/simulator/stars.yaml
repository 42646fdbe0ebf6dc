# @package _global_
simulator:
  _target_: stars.simulate  # The function `simulate` in stars.py.
  columns: [log_luminosity, colour]  # What it returns.
  limit: 0.5  # Any other key is passed on to it.

prior:
  size: {log_uniform: [500, 5000]}  # Expected number of stars, seen or not.
  slope: {normal: [1.35, 0.3], lower: 0.5}  # Of the mass function.
  scatter: {uniform: [0.05, 0.5]}  # Of the log luminosity at a given mass.

truth: {size: 2000, slope: 1.35, scatter: 0.2}  # For mocks.

schedule: {k: [5, 1], rounds: 1}  # A thousand stars need few stages,
training: {examples: 4000}  # and three parameters few examples.
last_round: {examples: 24000}
