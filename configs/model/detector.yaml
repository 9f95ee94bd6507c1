target: frames
labels: [beat]
batch_size: 32
preprocessing:
  kind: strips
  fs: 100
  leads: [ECG 1, ECG 2]
  window: 10.24
  highpass: null
network:
  _target_: ecgtorch.models.RobustDetector
  filters: 16
  width: 32
task:
  _target_: ecgtorch.tasks.Supervised
  auxiliary_weight: 0.15  # of each lead's quality
  optimizer: muon
  lr: 0.01
  weight_decay: 0.05
  augment:
    _target_: ecgtorch.recipes.detector.disturbances.Disturbances
    fs: ${model.preprocessing.fs}
    gain: 0.0
    filtered: 0.2
    lowest_cutoff: 16
    noisy: 0.7
    noise: 4.5
    bursts: 0.45
    nstdb: ${oc.env:ECGTORCH_DATA,data}/nstdb
