"""Trials of a sweep: a score that makes them comparable, and their ranking."""
