# @package _global_
# The paper's network, with the widths of its section 4, evaluated object by object.
network:
  kind: deep_set  # adaptive, pooled or deep_set.
  on_nodes: false  # Evaluate the featuriser on weighted nodes, not on every object.
  guided: false  # Learn a correction to a Gaussian regression, not the ratio from scratch.
  featuriser: [128, 128, 128]  # Layers of φ.
  widths: [256, 256, 256]  # Hidden layers of ρ.
  embedding: [64, 64, 32]  # Hidden layers and output of the parameters' embedding.
  nodes: [24, 8, 32]  # B-splines, as for the other networks. Here they serve only the sampler's proposals.
  ridge: 1.0  # Penalty of the proposals' regression, in units of the shot noise.
  candidates: 3  # Proposals per group and draw, in ancestral sampling.

training:  # What two cores can do on small sets; experiment=paper has the paper's budget.
  examples: 8000
  epochs: 3
  batch_size: 64
  contrasts: 1
  learning_rate: 0.001

last_round:
  examples: 32000
