# For surveys like the paper's: each catalogue is summed once, on B-splines (the nodes).
kind: pooled  # adaptive, pooled or deep_set.
widths: [32, 32, 32]  # Hidden layers of each group's classifier.
nodes: [28, 12, 256]  # B-splines along the first column, the detrended last, and the last as it is.
ridge: 4.0  # Penalty of the summaries' regression, in units of the shot noise.
candidates: 8  # Proposals per group and draw, in ancestral sampling.
