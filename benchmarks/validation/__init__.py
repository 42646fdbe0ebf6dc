"""How often `star validate` finds a planted fault, and how often it raises a false alarm."""
