# Of the shared settings it takes seed, workers and cluster; `simulations`, the most calls that it may
# make in all; and `tolerance`, the error in ln B at which it stops.
defaults:
  - _self_
  - run

runs: []  # The runs' folders. They may also be given as bare words.
out: comparison.html  # The report. A file of yours there is moved aside.
