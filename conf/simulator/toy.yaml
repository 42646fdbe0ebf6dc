# @package _global_
# The paper's Gaussian toy: d ~ N(mu, sigma² + noise²), selected if d > 0.
simulator:
  _target_: star.simulators.toy.GaussianToy
  population: 200.0  # Mean number of objects before selection.
  noise: 0.2  # Measurement noise.

columns:
  d: null  # The measurement.

prior:
  mu: {uniform: [-1, 1]}  # The population's mean.
  sigma: {uniform: [0, 1]}  # Its standard deviation.

truth: {mu: 0.0, sigma: 0.5}  # The paper's mock.
groups: [[mu], [sigma]]  # Auto-regressive order.
labels: {mu: '\mu', sigma: '\sigma'}  # For figures.

schedule:  # A hundred objects need few stages.
  k: [5, 1]
  rounds: 1
