# @package _global_
# Gives the shipped statements. It starts from the shipped diagnostic, whose training had these codes as side tasks.
defaults:
  - override /data: ptbxl_meanings
  - override /model: statements
  - override /callbacks: none

name: statements
start_from: diagnostic
model:
  guard: true
  network:
    stretch: 0.05
    auxiliary: 1  # none is used
  task:
    lr: 0.003
    lead_dropout: 0.15
    auxiliary_weight: 0.0
    augment:
      _target_: ecgtorch.data.HandHeld
      share: 0.08
trainer:
  max_epochs: 10
  check_val_every_n_epoch: 5
  precision: auto
