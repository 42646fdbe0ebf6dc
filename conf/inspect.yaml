defaults:
  - run
