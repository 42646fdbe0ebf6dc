# For surveys like the paper's: each set is pooled once, on fixed nodes.
kind: pooled  # pooled or deep_set.
widths: [32, 32, 32]  # Hidden layers of each group's classifier.
nodes: [28, 12, 256]  # B-splines along the first column, the detrended last, and the last as it is.
ridge: 4.0  # Penalty of the summaries' regression, in units of the counting noise.
candidates: 8  # Proposals per group and draw, when sampling group by group.
