labels: [NORM, MI, STTC, CD, HYP, ischemia, long_qt]
batch_size: 128
preprocessing:
  kind: strips
  all_leads: false
  fs: 100
  leads: [I, II, III, aVR, aVL, aVF, V1, V2, V3, V4, V5, V6]
  window: 10.0
  highpass: 0.5
  detector: learned
network:
  _target_: ecgtorch.models.DiagnosticNetwork
  # Each view's weight in the answer; 0 leaves it out.
  views: {strip: 1.0, wavelet: 1.0, beat: 0.0, statistics: 0.0}
  widths: [48, 64, 96]
  crop: 2.56
  dropout: 0.2
task:
  _target_: ecgtorch.tasks.Supervised
  boost_rare: true
  class_weights: null
  freeze: false
  optimizer: muon
  lr: 0.01
  weight_decay: 0.2
  lead_dropout: 0.25
  auxiliary_weight: 0.5
  agreement: 0.3
  augment:
    fs: ${model.preprocessing.fs}
    gain: 0.1
    mixing: 0.02
    filtered: 0.12
    lowest_cutoff: 25
    noisy: 0.3
    noise: 0.5
