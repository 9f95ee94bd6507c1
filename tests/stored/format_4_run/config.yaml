format_version: 2
name: ischemia_mlp
seed: 0
start_from: null
output_dir: run
overwrite: false
objective: val_loss
model:
  target: binary
  controls: normal
  guard: false
  labels:
  - ischemia
  batch_size: 512
  preprocessing:
    kind: beats
    fs: 100
    leads:
    - I
    - II
    - V1
    - V2
    - V3
    - V4
    - V5
    - V6
    before: 0.12
    after: 0.5
    highpass: 0.5
    min_quality: 0.8
    detector: learned
    reference: false
  network:
    _target_: ecgtorch.models.IschemiaMlp
    hidden: 10
    features:
      segment: 0.16
      max_frequency: 40
      cumulant_fs: 100
      lag_range:
      - 0.0
      - 0.36
      orders:
      - 2
      - 3
      values: 10
  task:
    _target_: ecgtorch.tasks.Supervised
    calibrate: false
    loss: auto
    class_weights: null
    optimizer: adamw
    lr: 0.02
    weight_decay: 0.0
    schedule: cosine
    freeze: false
data:
  split: subject
  val_share: 0.15
  test_share: 0.15
  seed: 0
  folds: null
  fold: null
  balanced: false
  cache_dir: null
  num_workers: null
  _target_: ecgtorch.data.SimulatedData
  subjects: 8
  duration: 5
  species: human
  noise: 0.02
trainer:
  _target_: lightning.Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: 2
  check_val_every_n_epoch: 1
  deterministic: warn
  enable_progress_bar: false
  enable_model_summary: false
  num_sanity_val_steps: 0
  use_distributed_sampler: false
callbacks:
  best: null
  early_stopping: null
logger:
  csv:
    _target_: lightning.pytorch.loggers.CSVLogger
    save_dir: run/logs
    name: csv
