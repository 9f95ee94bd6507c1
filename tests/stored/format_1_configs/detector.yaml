name: detector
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
  - beat
  batch_size: 32
  preprocessing:
    kind: strips
    fs: 100
    leads:
    - ECG 1
    - ECG 2
    window: 10.24
    highpass: null
  network:
    _target_: ecgtorch.models.RobustDetector
    filters: 16
    width: 32
  task:
    _target_: ecgtorch.tasks.Detection
    optimizer: muon
    lr: 0.01
    weight_decay: 0.05
    augment:
      fs: 100
      gain: 0.0
      filtered: 0.2
      lowest_cutoff: 16
      noisy: 0.7
      noise: 4.5
      bursts: 0.45
      nstdb: data/nstdb
data:
  _target_: ecgtorch.data.BeatData
  root: null
  ludb: null
  ptbxl: null
  nstdb: null
  qtdb: null
  fold: 0
  folds: 3
  strips: 16000
  num_workers: 0
trainer:
  _target_: lightning.Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: auto
  max_epochs: 20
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
