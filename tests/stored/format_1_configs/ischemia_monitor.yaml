name: ischemia_monitor
seed: 0
start_from: null
output_dir: run
overwrite: false
objective: val_loss
model:
  target: binary
  controls: all
  guard:
  - layout
  - scale
  architecture: null
  labels:
  - ischemia
  batch_size: 256
  preprocessing:
    kind: pairs
    fs: 50
    leads:
    - ECG
    before: 0.2
    after: 0.46
    window: 5.0
    highpass: null
  network:
    _target_: ecgtorch.models.IschemiaMonitor
  task:
    _target_: ecgtorch.tasks.PairScoring
    lr: 0.003
    weight_decay: 0.1
data:
  _target_: ecgtorch.data.PairData
  database: qtdb
  root: null
  annotations: atr
  first_signal: 0
  windows: true
  ptbxl: null
  simulated: 0.5
  fold: 0
  folds: 3
  strips: 32000
  num_workers: 0
trainer:
  _target_: lightning.Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: 4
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
