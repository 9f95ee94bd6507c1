labels: [beat]
batch_size: 64
preprocessing:
  kind: strips
  fs: 100
  leads: [ECG 1, ECG 2]
  window: 8.0
  highpass: null
network:
  _target_: ecgtorch.models.BeatDetector
  filters: 16
  width: 32
task:
  _target_: ecgtorch.tasks.Marking
  lr: 0.012
  weight_decay: 0.03
  augment:
    fs: ${model.preprocessing.fs}
    gain: 0.0
    filtered: 0.2
    lowest_cutoff: 16
    noisy: 0.5
    noise: 2.0
    bursts: 0.5
    nstdb: ${oc.env:ECGTORCH_DATA,data}/nstdb
