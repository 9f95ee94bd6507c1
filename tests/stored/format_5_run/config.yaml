format_version: 3
name: custom
seed: 0
start_from: null
output_dir: run
overwrite: false
objective: val_loss
model:
  target: intervals
  covariates: null
  layers:
  - signal
  - cwt
  controls: all
  guard: false
  labels:
  - large
  batch_size: 64
  preprocessing:
    kind: recording
    fs: 100
    leads:
    - I
    - II
    window: 4
    before: 0.25
    after: 0.55
    highpass: 0.5
    all_leads: true
    needs_beats: true
  network:
    _target_: torch.nn.Conv1d
    in_channels: 14
    out_channels: 1
    kernel_size: 1
  task:
    _target_: ecgtorch.tasks.Supervised
    loss: auto
    class_weights: null
    augment: null
    optimizer: adamw
    lr: 0.003
    weight_decay: 0.01
    schedule: cosine
    schedule_interval: epoch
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
  _target_: ecgtorch.data.FolderData
  root: mine
  table: labels.csv
  column: null
  classes: null
  annotations: null
  encoding: null
  fs: null
  units: null
  leads: null
  gain: null
  columns: null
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
