"""The method inside a run: cached, logged, checked and resumable."""
