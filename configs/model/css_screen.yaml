labels: [abnormal]
controls: normal
batch_size: 128
preprocessing:
  kind: median_beat
  fs: 100
  leads: [I, II, III, aVR, aVL, aVF, V1, V2, V3, V4, V5, V6]
  before: 0.28
  after: 0.51
  highpass: 0.5
  min_quality: 0.8
  detector: learned
network:
  _target_: ecgtorch.models.CssScreen
  learned: true
  templates: 4
  slots: 16
  sigma_range: [0.01, 0.15]
  hidden: 48
  dimensions: 4
  gamma: 0.2
task:
  _target_: ecgtorch.tasks.Screening
  missed: 0.02
  false_alarms: 0.05
  jitter: 0.1
  lr: 0.01
  weight_decay: 0.02
