"""Drawing from a trained posterior."""
