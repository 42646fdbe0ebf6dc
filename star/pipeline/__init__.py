"""The method: the schedule, and each round's simulation, training and truncation."""
