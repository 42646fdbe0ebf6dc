# widths.yaml on the toy model, in seconds.
defaults:
  - widths
  - override experiment: tiny
