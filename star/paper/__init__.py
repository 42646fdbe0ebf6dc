"""The paper's figures that need no trained network, each analysis beside its plot."""
