# The same search, steered by a W&B server:
#     wandb agent "$(wandb sweep sweep/wandb.yaml 2>&1 | sed -n 's/.*wandb agent //p')"
program: train.py
method: bayes
run_cap: 20
metric: {name: score, goal: maximize}
parameters:
  sweep.pick.order: {values: [paper, reverse, single]}
  sweep.pick.k: {values: [three, two]}
  sweep.pick.widths: {values: [small, medium, large]}
  training.learning_rate: {distribution: log_uniform_values, min: 0.001, max: 0.02}
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - --config-dir=sweep
  - --config-name=menu
  - sweep.name=wandb
  - logger.mode=online
  - ${args_no_hyphens}
