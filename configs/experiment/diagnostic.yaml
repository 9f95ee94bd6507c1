# @package _global_
# Gives the shipped diagnostic.
defaults:
  - override /data: ptbxl
  - override /model: diagnostic
  - override /callbacks: none

name: diagnostic
model:
  guard: true
  measurements: true
  network:
    # PTB-XL's subclasses and statements, two labels of age and thirteen of the intervals.
    auxiliary: 109
    stretch: 0.05
  task:
    lead_dropout: 0.18
    augment:
      _target_: ecgtorch.data.HandHeld
      share: 0.1
trainer:
  max_epochs: 72
  check_val_every_n_epoch: 4
  precision: auto
