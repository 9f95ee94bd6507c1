name: electrodes
seed: 0
start_from: null
output_dir: run
overwrite: false
objective: val_loss
model:
  target: multiclass
  controls: all
  guard: false
  architecture: null
  labels: all
  batch_size: 128
  preprocessing:
    kind: strips
    fs: 100
    leads:
    - I
    - II
    - III
    - aVR
    - aVL
    - aVF
    - V1
    - V2
    - V3
    - V4
    - V5
    - V6
    window: 10.0
    before: 0.25
    after: 0.55
    highpass: 0.5
    all_leads: false
    needs_beats: true
  network:
    _target_: ecgtorch.models.GuardNetwork
  task:
    _target_: ecgtorch.tasks.Supervised
    loss: auto
    class_weights: null
    augment: null
    optimizer: muon
    lr: 0.01
    weight_decay: 0.1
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
  num_workers: 0
  _target_: ecgtorch.data.placements.PlacementData
  root: null
trainer:
  _target_: lightning.Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: 40
  check_val_every_n_epoch: 5
  deterministic: warn
  enable_progress_bar: true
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
