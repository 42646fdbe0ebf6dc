# @package _global_
# The paper's conditioned deep set, sized for a CPU and evaluated on nodes.
network:
  kind: deep_set  # adaptive, pooled or deep_set.
  on_nodes: true  # Evaluate the featuriser on weighted nodes, not on every object.
  guided: true  # Learn a correction to a Gaussian regression, not the ratio from scratch.
  featuriser: [24, 16]  # Layers of φ.
  widths: [64, 64]  # Hidden layers of ρ.
  embedding: [32, 16]  # Hidden layers and output of the parameters' embedding.
  nodes: [16, 7, 160]  # B-splines along the first column, the detrended last, and the last as it is.
  ridge: 4.0  # Penalty of the summaries' regression, in units of the shot noise.
  candidates: 3  # Proposals per group and draw, in ancestral sampling.

training:  # A step costs far more than the pooled network's.
  epochs: 5
  batch_size: 128
  contrasts: 2
  learning_rate: 0.005

last_round:
  examples: 64000
