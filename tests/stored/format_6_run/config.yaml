format_version: 4
name: custom
seed: 0
network: null
start_from: null
output_dir: run
overwrite: false
objective: val_loss
model:
  target: intervals
  covariates: null
  layers: null
  crop: null
  crop_pooling: mean
  controls: all
  guard: false
  labels:
  - large
  batch_size: 64
  preprocessing:
    kind: recording
    fs: 100
    leads:
    - II
    window: 4
    before: 0.25
    after: 0.55
    highpass: 0.5
    all_leads: true
    needs_beats: true
    tracks: true
  network:
    _target_: torch.nn.Conv1d
    in_channels: 17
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
  label_share: 1.0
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
  max_epochs: 1
  check_val_every_n_epoch: 1
  deterministic: warn
  enable_progress_bar: true
  enable_model_summary: false
  num_sanity_val_steps: 0
  use_distributed_sampler: false
callbacks:
  best:
    _target_: lightning.pytorch.callbacks.ModelCheckpoint
    dirpath: run/checkpoints
    filename: best
    monitor: val_loss
    mode: min
    enable_version_counter: false
  early_stopping:
    _target_: lightning.pytorch.callbacks.EarlyStopping
    monitor: val_loss
    mode: min
    patience: 15
logger:
  csv:
    _target_: lightning.pytorch.loggers.CSVLogger
    save_dir: run/logs
    name: csv
