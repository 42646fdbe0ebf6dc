# One GPU.
accelerator: cuda  # cpu, cuda or mps.
devices: 1  # Per node; each gets one process.
num_nodes: 1  # More than one must be started by Slurm or torchrun.
precision: 32-true  # 32-true, bf16-mixed or 16-mixed.
