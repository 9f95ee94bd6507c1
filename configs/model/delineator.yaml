target: frames
labels: [none, P, QRS, T_rise, T_fall]
batch_size: 128
preprocessing:
  kind: strips
  fs: 250
  leads: [ECG]
  window: 5.12
  highpass: null
network:
  _target_: ecgtorch.models.Delineator
  widths: [16, 32, 48, 48, 64]
  heights: true
task:
  _target_: ecgtorch.tasks.Supervised
  optimizer: muon
  lr: 0.008
  weight_decay: 0.1
  augment:
    fs: ${model.preprocessing.fs}
    gain: 0.0
    flip: 0.5
    filtered: 0.3
    lowest_cutoff: 25
    noisy: 0.5
    noise: 0.4
    bursts: 0.3
    nstdb: ${oc.env:ECGTORCH_DATA,data}/nstdb
