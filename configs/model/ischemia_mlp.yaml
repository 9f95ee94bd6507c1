# The human preset. With more than two leads, x and y are learned combinations of them.
labels: [ischemia]
controls: normal
batch_size: 512
preprocessing:
  kind: beats
  fs: 100
  leads: [I, II, V1, V2, V3, V4, V5, V6]
  before: 0.12
  after: 0.5
  highpass: 0.5
  min_quality: 0.8
  detector: wavelet
  reference: false
network:
  _target_: ecgtorch.models.IschemiaMlp
  hidden: 10
  features:
    segment: 0.16
    max_frequency: 40
    cumulant_fs: 100
    lag_range: [0.0, 0.36]
    orders: [2, 3]
    values: 10
task:
  _target_: ecgtorch.tasks.Supervised
  calibrate: false
  loss: auto
  class_weights: null
  optimizer: adamw
  lr: 0.02
  weight_decay: 0.0
  schedule: cosine
  freeze: false
