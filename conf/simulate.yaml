defaults:
  - _self_
  - run

out: mock.csv  # The CSV file to write; gzipped if its name ends in .gz. A file of yours there is moved aside.
