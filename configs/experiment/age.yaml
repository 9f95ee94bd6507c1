# @package _global_
# A regression: age in years from PTB-XL, with the diagnostic network.
defaults:
  - override /data: ptbxl
  - override /model: diagnostic
  - override /callbacks: none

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
  check_val_every_n_epoch: 4
  precision: auto
