kind: csv  # Writes metrics.csv in the run's folder.
