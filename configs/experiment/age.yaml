# @package _global_
# A regression: age in years from PTB-XL, with the diagnostic network.
defaults: [diagnostic, _self_]

name: age
model:
  target: regression
  labels: [age]
  network:
    views: {wavelet: 0.0}
  task:
    lead_dropout: 0.0
    auxiliary_weight: 0.02
trainer:
  max_epochs: 16
