"""For every process of `make test`: collecting garbage takes a fifth of each start-up."""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)  # The last collection, of all that PyTorch imports, takes a second.
