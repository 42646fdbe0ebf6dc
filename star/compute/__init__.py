"""Where work is done: worker processes, ranks and launchers."""
