name: beat_types
seed: 0
start_from: null
output_dir: run
overwrite: false
objective: val_loss
model:
  target: binary
  controls: all
  guard: false
  architecture: null
  labels:
  - 'N'
  - S
  - V
  - F
  - Q
  batch_size: 256
  preprocessing:
    kind: strips
    fs: 100
    leads:
    - ECG 1
    - ECG 2
    window: 0.72
    highpass: null
  network:
    _target_: ecgtorch.models.BeatClassifier
    widths:
    - 24
    - 32
    - 48
    features: 64
    dropout: 0.15
  task:
    _target_: ecgtorch.tasks.Marking
    optimizer: muon
    lr: 0.006
    weight_decay: 0.2
    augment:
      _target_: ecgtorch.data.type_data.BeatNoise
      fs: 100
      gain: 0.0
      filtered: 0.0
      noisy: 0.5
      noise: 1.2
      bursts: 0.5
      nstdb: data/nstdb
data:
  _target_: ecgtorch.data.TypeData
  root: null
  qtdb: null
  ptbxl: null
  fold: 0
  folds: 3
  strips: 100000
  num_workers: 0
trainer:
  _target_: lightning.Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: auto
  max_epochs: 3
  check_val_every_n_epoch: 1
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
