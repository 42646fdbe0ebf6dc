defaults:
  - fiducial
  - run
