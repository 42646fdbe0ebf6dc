"""What the user states: the prior, the simulator and the catalogue's columns."""
