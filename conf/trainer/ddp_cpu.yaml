# Two CPU processes: the multi-device path, with no GPU.
accelerator: cpu  # cpu, cuda or mps.
devices: 2  # Per node; each gets one process.
num_nodes: 1  # More than one must be started by Slurm or torchrun.
precision: 32-true  # 32-true, bf16-mixed or 16-mixed.
