name: delineator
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
  - none
  - P
  - QRS
  - T_rise
  - T_fall
  batch_size: 32
  preprocessing:
    kind: strips
    fs: 250
    leads:
    - ECG
    window: 5.12
    highpass: null
  network:
    _target_: ecgtorch.models.Delineator
    widths:
    - 16
    - 32
    - 48
    - 48
    - 64
    heights: true
  task:
    _target_: ecgtorch.tasks.Marking
    optimizer: muon
    lr: 0.008
    weight_decay: 0.1
    augment:
      fs: 250
      gain: 0.0
      flip: 0.5
      filtered: 0.3
      lowest_cutoff: 25
      noisy: 0.5
      noise: 0.4
      bursts: 0.3
      nstdb: data/nstdb
data:
  _target_: ecgtorch.data.WaveData
  root: null
  fold: 0
  folds: 3
  strips: 16000
  simulated: 0.08
  qtdb: null
  teacher: null
  ptbxl: null
  num_workers: 0
trainer:
  _target_: lightning.Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: auto
  max_epochs: 5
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
