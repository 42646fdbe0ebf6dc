"""Simulation, training and truncation, round by round."""
