# Your own network: any nn.Module from (batch, leads, time) to (batch, labels).
target: binary  # or multiclass, regression, survival, intervals or beats; or a kind for each label
labels: all  # or a list of names
batch_size: 64
preprocessing:
  kind: strips  # or beats, or median_beat
  fs: 100
  leads: [I, II, III, aVR, aVL, aVF, V1, V2, V3, V4, V5, V6]
  window: null  # seconds of a strip; by default the length of arrays, or else 10
  before: 0.25  # seconds of a beat
  after: 0.55
  highpass: 0.5
  all_leads: true  # false takes records that lack some leads, with zeros for those
  needs_beats: true  # false takes strips without beats, such as noise
network:
  _target_: ???  # its class; every other key here is a keyword of that class
task:
  _target_: ecgtorch.tasks.Supervised
  loss: auto
  class_weights: null
  augment: null
  optimizer: adamw
  lr: 0.003
  weight_decay: 0.01
  schedule: cosine
  schedule_interval: epoch
  freeze: false
