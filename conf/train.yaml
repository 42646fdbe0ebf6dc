defaults:
  - _self_
  - run

sweep:
  name: null  # Makes this run a trial in RUN/sweeps/NAME. A multirun needs none.
  test_sets: 1000  # Catalogues on which every trial is scored.
  menu: {}  # Named values, for searches that can only choose between names; see sweep/.
  pick: {}  # The names chosen from the menu.

hydra:
  callbacks:
    ranking:
      _target_: star.cli.sweep.SweepCallback
