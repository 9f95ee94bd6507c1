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
  _target_: ecgtorch.models.IschemiaMonitor  # or a class of your own, with its keywords beside it
task:
  _target_: ecgtorch.tasks.Supervised
  calibrate: false
  lr: 0.003
  weight_decay: 0.1
