# The default: a learnt embedding, and an autoregressive mixture density network.
kind: adaptive  # adaptive, pooled or deep_set.
widths: [48, 48]  # Hidden layers of each parameter's network.
feature_steps: auto  # The embedding's training steps in the last round; others take a quarter, or 250.
tabulate_above: 10000  # Larger sets of two columns take their features from a fine histogram.
nodes: [28, 12, 256]  # For one or two columns: B-splines along the first, the detrended last, and the last as it is.
ridge: 1.0  # Floor under the features' shot noise, so that rare objects cannot dominate the summaries.
candidates: 1  # Proposals per group and draw. This network's are exact, so one is enough.
