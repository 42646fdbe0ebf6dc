defaults:
  - run
  - _self_

mocks: 20  # Catalogues to make from the library's held-out rows.

# One network has to serve every mock, so it is trained over a wider region than usual.
schedule:
  focus: 2.6
truncation:
  enlarge: 1.8
