kind: wandb  # wandb, csv or none.
mode: offline  # offline needs no account; online needs `wandb login`.
project: star-nre  # W&B project.
entity: null  # W&B team; null is your default.
