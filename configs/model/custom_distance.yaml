# Your own shape distance: any nn.Module from (batch, leads, time) to (batch, features, steps).
target: binary  # or multiclass; or subjects, which needs no labels
labels: all
batch_size: 64
preprocessing:
  kind: median_beat  # or beats, or strips
  fs: 100
  leads: [I, II, III, aVR, aVL, aVF, V1, V2, V3, V4, V5, V6]
  window: null
  before: 0.28
  after: 0.51
  highpass: 0.5
  needs_beats: true
network:
  _target_: ???  # its class; every other key here is a keyword of that class
distance:
  matcher: soft_dtw  # or css
  gamma: 0.1
  band: null
task:
  _target_: ecgtorch.tasks.MetricLearning
  augment: null
  optimizer: adamw
  lr: 0.003
  weight_decay: 0.01
  schedule: cosine
  freeze: false
