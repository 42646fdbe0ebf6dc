# The settings that every command shares.
defaults:
  - _self_
  - network: adaptive  # Before the simulator, so that a simulator's file can choose another.
  - simulator: supernova
  - population: library  # For snana alone.
  - trainer: cpu
  - truncation: default
  - stage: k1
  - logger: wandb
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run_dir: runs/default  # Where results go and finished work is kept.
seed: 0  # Of all simulations, training and sampling.
workers: null  # Simulation processes per device; null shares out all cores.

tolerance: 0.1  # Simulate until each posterior mean's numerical error is at most this [sd].
simulations: null  # Or until the whole run has made so many calls; null leaves the default cap.
keep: auto  # Keep whole catalogues on disk. auto: under a budget, or if they are slow to make.
keep_gb: 10.0  # The most that kept catalogues may take [GB].
failures: stop  # What a simulator's failure means: stop the run, or an impossible outcome.
simulator_timeout: null  # A call that takes longer fails [s]; null sets no limit.

# Simulate on a Dask cluster instead of local processes; see docs/clusters.md.
cluster:
  address: null  # A running scheduler's, as tcp://HOST:PORT.
  jobqueue: null  # Or start workers through dask-jobqueue: slurm, pbs, sge, lsf or htcondor.
  jobs: 1  # jobqueue: how many jobs to submit.
  options: {}  # jobqueue: its arguments, such as cores, memory and walltime.

data: null  # A catalogue file; null analyses a mock made at `truth`.
columns: {}  # The file's name for each of the simulator's columns; null goes by usual names.
drop_missing: false  # Drop rows with missing values instead of stopping. The count is data!
sentinels: [-9, -99, -999]  # Values that mean "missing" in a file.
mock_seed: 0  # The built-in mock is the one that `star simulate seed=` makes with this seed.
truth: {}  # The mock's parameters. The inference never sees them.
survey_fraction: 1.0  # Size of the analysed survey, relative to the simulator's.

prior: {}  # Set by the simulator's file; see docs/priors.md.
cosmology: null  # Set by the cosmology group: the names of its parameters.
fixed: {}  # Parameters held at a value, as in fixed.w0=-1.
constraints: []  # Conditions between parameters, as in ["m_min < m_max"].
nuisance: []  # Parameters that are drawn and simulated, but not inferred.
derived: {}  # Further parameters for the results, as in derived.Ode0="1 - Om0".
blind: []  # Parameters to hide behind a secret offset, as in [Om0,w0]; see docs/blinding.md.
labels: {}  # LaTeX for parameters and columns in figures, without dollar signs.
embedding: {}  # Your own star.Embedding, in place of the network's: `_target_` and its arguments.
estimator: {}  # The same for a star.Estimator; see docs/own-network.md.
groups: null  # Auto-regressive groups, easiest first; null is one group per parameter.

schedule:
  k: auto  # Reduction factor of each stage, decreasing to 1. auto: those of 50, 5, 1 that save work.
  rounds: auto  # Rounds per stage, or a list; auto: until the posterior stops contracting. A last one follows.
  rounds_k1: null  # Replaces `rounds` for the stage k = 1.
  auto: false  # Ignore `rounds`, and leave a stage when its bound stops shrinking.
  least_shrink: 5.0  # auto: stay while a round divides the bound's volume by this factor.
  most_rounds: 6  # With either kind of auto: the most rounds in a stage.
  extra_rounds: 2  # Most rounds repeated because a posterior reached its proposal's boundary.
  focus: 2.2  # Width of the proposal's core, in posterior widths; null fills the bound evenly.

training:
  examples: auto  # Training pairs (parameters and catalogue) per round.
  validation: 0.1  # Further pairs for validation, as a share of `examples`.
  epochs: auto  # Most passes over the examples; the learning rate falls to 0 over them.
  patience: auto  # Stop after this many epochs with no better validation loss.
  batch_size: 256  # Pairs per step, over all devices together.
  contrasts: 3  # Marginal draws per joint one.
  learning_rate: 0.01  # The optimiser's, at its peak.
  weight_decay: 0.01  # The optimiser's, decoupled.
  warm_start: true  # Start from the previous round's network, if it has the same shape. `adaptive` never does.

# Settings for the last round alone; null keeps the one that the other rounds use.
last_round:
  examples: auto  # training.examples. auto: as many as `tolerance` needs, up to a cap.
  epochs: null  # training.epochs
  warm_start: null  # training.warm_start
  widths: null  # network.widths
  groups: null  # groups

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${run_dir}/hydra
  help:
    template: |-
      Settings for this command. Override any as KEY=VALUE; see docs/configuration.md.

      Config groups, chosen as GROUP=OPTION:

      $APP_CONFIG_GROUPS
      $CONFIG
