"""Speed, the cost of a shared machine, and recovery from being killed."""
