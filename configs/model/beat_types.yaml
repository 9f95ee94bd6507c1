target: beat_types
labels: [N, S, V, F, Q]
batch_size: 256
preprocessing:
  kind: strips
  fs: 100
  leads: [ECG 1, ECG 2]
  window: 0.72
  highpass: null
network:
  _target_: ecgtorch.models.BeatClassifier
  widths: [32, 48, 64]
  features: 128
  context: true
  dropout: 0.15
task:
  _target_: ecgtorch.tasks.Supervised
  optimizer: muon
  lr: 0.006
  weight_decay: 0.2
  augment:
    _target_: ecgtorch.recipes.beat_types.beats.BeatNoise
    fs: ${model.preprocessing.fs}
    gain: 0.0
    filtered: 0.0
    noisy: 0.5
    noise: 1.2
    bursts: 0.5
    nstdb: ${oc.env:ECGTORCH_DATA,data}/nstdb
