"""What the user states: priors, groups and the simulator."""
