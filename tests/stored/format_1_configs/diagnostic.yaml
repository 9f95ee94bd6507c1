name: diagnostic
seed: 0
start_from: null
output_dir: run
overwrite: false
objective: val_loss
model:
  target: binary
  controls: all
  guard: true
  architecture: null
  labels:
  - NORM
  - MI
  - STTC
  - CD
  - HYP
  - ischemia
  - long_qt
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
    highpass: 0.5
    detector: learned
  network:
    _target_: ecgtorch.models.DiagnosticNetwork
    views:
      strip: 1.0
      wavelet: 1.0
      beat: 0.0
      statistics: 0.0
    widths:
    - 48
    - 64
    - 96
    crop: 2.56
    dropout: 0.2
    auxiliary: 109
    stretch: 0.05
  task:
    _target_: ecgtorch.tasks.DiagnosticTask
    class_weights: null
    freeze: false
    optimizer: muon
    lr: 0.01
    weight_decay: 0.2
    lead_dropout: 0.18
    auxiliary_weight: 0.5
    agreement: 0.3
    augment:
      fs: 100
      gain: 0.1
      mixing: 0.02
      filtered: 0.12
      lowest_cutoff: 25
      noisy: 0.3
      noise: 0.5
      _target_: ecgtorch.data.HandHeld
      share: 0.1
  measurements: true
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
  _target_: ecgtorch.data.PtbXlData
  root: null
  rate: 100
  measurements: true
  controls: all
trainer:
  _target_: lightning.Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: auto
  max_epochs: 72
  check_val_every_n_epoch: 4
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
