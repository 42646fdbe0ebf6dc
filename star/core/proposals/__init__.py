"""The distributions that a round's parameters are drawn from."""
