"""From settings, files or Python objects to a problem: a simulator and a catalogue."""
