# The rabbit preset: the paper's beat window and features, at 2 kHz.
defaults: [ischemia_mlp, _self_]

preprocessing:
  fs: 2000
  leads: [X, Y]
  before: 0.0295
  after: 0.225
network:
  features:
    segment: 0.05
    max_frequency: 100
    cumulant_fs: 400
    lag_range: null
