# @package _global_
# Catalogues that were simulated beforehand; see docs/files.md. State `prior` and `data` too.
simulator:
  _target_: star.runs.files.simulator.Files
  table: null  # The file with one row of parameters for each catalogue.
  files: null  # Its column of file names, or a pattern such as sims/{row:04d}.csv; null looks for one.
  columns: null  # The catalogues' columns that are used, as a list.
  drawn_from: null  # The parameters' distribution in the prior's syntax, where it is not the prior.
  gaps: null  # Columns that may have missing cells; null infers them from the first files.
  group_by: null  # The column of labels that say which rows are one object's; see docs/dependent-rows.md.
  neighbours: null  # The columns in which rows can be near each other, as a list.
  units: null  # Of columns that the files give as bare numbers, as in {x: km}.
