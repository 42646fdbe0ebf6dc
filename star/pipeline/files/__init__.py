"""The rounds of a run on catalogues that were simulated beforehand."""
