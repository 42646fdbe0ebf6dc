"""For every process of `make test`: collecting garbage takes a fifth of each start-up."""

import gc

gc.set_threshold(100_000)
