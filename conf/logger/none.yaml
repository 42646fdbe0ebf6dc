kind: none  # Logs nothing; summary.json still has each round's figures.
