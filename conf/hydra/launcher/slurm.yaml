# One Slurm job per trial, with one task per device: `star train -m hydra/launcher=slurm`.
defaults:
  - submitit_slurm

nodes: ${trainer.num_nodes}  # Must follow the trainer.
tasks_per_node: ${trainer.devices}  # Must follow the trainer.
gpus_per_node: null  # Set it to trainer.devices when the trainer uses GPUs.
cpus_per_task: 2  # Each simulates.
mem_gb: 8  # Per node [GB].
timeout_min: 60  # Per attempt [minutes].
max_num_timeout: 20  # A job that times out or is pre-empted is requeued, and resumes.
signal_delay_s: 30  # How long before the time limit it requeues itself [s].
additional_parameters: {requeue: true}  # Further sbatch options.
