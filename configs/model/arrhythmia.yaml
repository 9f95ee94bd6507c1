target: intervals
labels: [vf, vt, af, flutter, svt, block, paced, noise]
batch_size: 512
preprocessing:
  kind: recording
  fs: 100
  leads: [II, V1]
  stand_in: true
  all_leads: false
  needs_beats: false
  window: 9.6
  highpass: null
network:
  _target_: ecgtorch.models.RhythmTracker
  widths: [40, 64, 96, 112]
task:
  _target_: ecgtorch.tasks.Supervised
  auxiliary_weight: 4.0  # of the beats and their types
  calibrate: false  # the validation set lacks some of the rhythms
  optimizer: muon
  lr: 0.008
  weight_decay: 0.1
  augment:
    _target_: ecgtorch.recipes.arrhythmia.artefacts.Artefacts
    fs: ${model.preprocessing.fs}
    gain: 0.0
    filtered: 0.3
    lowest_cutoff: 16
    noisy: 0.5
    noise: 4.0
    bursts: 0.45
    nstdb: ${oc.env:ECGTORCH_DATA,data}/nstdb
