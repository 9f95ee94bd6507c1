labels: [ischemia]
batch_size: 256
preprocessing:
  kind: pairs
  fs: 50
  leads: [ECG]  # each lead of a record is judged alone, whatever its name
  before: 0.2
  after: 0.46
  window: 5.0
  highpass: null
network:
  _target_: ecgtorch.models.IschemiaMonitor
  width: 128
  dropout: 0.1
  features:
    segment: 0.2
    max_frequency: 20
    cumulant_fs: 50
task:
  _target_: ecgtorch.tasks.PairScoring
  lr: 0.003
  weight_decay: 0.1
