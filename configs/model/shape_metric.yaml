labels: [NORM, MI, STTC, CD, HYP, ischemia]
batch_size: 128
preprocessing:
  kind: median_beat
  fs: 100
  leads: [I, II, III, aVR, aVL, aVF, V1, V2, V3, V4, V5, V6]
  any_leads: true
  before: 0.28
  after: 0.51
  highpass: 0.5
  min_quality: 0.8
  detector: learned
network:
  _target_: ecgtorch.models.ShapeMetric
  width: 96
  features: 8
  gamma: 0.1
task:
  _target_: ecgtorch.tasks.MetricLearning
  optimizer: muon
  lr: 0.01
  weight_decay: 0.2
  lead_dropout: 0.15
  augment:
    fs: ${model.preprocessing.fs}
    gain: 0.08
    filtered: 0.0
    noisy: 0.3
    noise: 0.15
