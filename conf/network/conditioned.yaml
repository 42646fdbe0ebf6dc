# @package _global_
# The paper's conditioned deep set, sized for a CPU and evaluated on nodes.
network:
  kind: deep_set  # pooled or deep_set.
  on_nodes: true  # Evaluate the featuriser on weighted nodes, not on every object.
  guided: true  # Learn a correction to a least-squares guess, not the ratio from nothing.
  featuriser: [24, 16]  # Layers of φ.
  widths: [64, 64]  # Hidden layers of ρ.
  embedding: [32, 16]  # Hidden layers and output of the parameters' embedding.
  nodes: [16, 7, 160]  # B-splines along the first column, the detrended last, and the last as it is.
  ridge: 4.0  # Penalty of the guess's regression, in units of the counting noise.
  candidates: 3  # Proposals per group and draw, when sampling group by group.

training:  # A step costs far more than the pooled network's.
  epochs: 5
  batch_size: 128
  contrasts: 2
  learning_rate: 0.005

last_round:
  examples: 64000
