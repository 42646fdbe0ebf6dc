"""From a catalogue to a vector."""
