defaults:
  - _self_
  - run

out: applied.nc  # The posterior of `data`, laid out as posterior.nc. A file of yours there is moved aside.
