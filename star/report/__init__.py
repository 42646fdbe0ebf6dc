"""What is made of a finished run: its HTML report, and the figures of the paper."""
