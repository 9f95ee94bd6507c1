target: multiclass
labels: [normal, af, other, noisy]
# Each member of the network learns from its own 64 of these.
batch_size: 256
preprocessing:
  kind: strips
  all_leads: false
  fs: 100
  leads: [I]
  stand_in: true
  window: 30.0
  shortest: 9.0
  highpass: 0.5
  tracks: true
network:
  _target_: ecgtorch.models.Rhythm
  members: [tracks, signal, beat, signal]
  width: 48
  dropout: 0.3
task:
  _target_: ecgtorch.tasks.Supervised
  class_weights: null
  augment: null
  freeze: false
  optimizer: muon
  lr: 0.01
  weight_decay: 0.1
