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
  measurements: true
  network:
    stretch: 0.05
    auxiliary: 109  # as diagnostic has, among them the statements as PTB-XL codes them
  task:
    lr: 0.004
    lead_dropout: 0.15
    auxiliary_weight: 0.3
    alarm_rates: {AFLT: 0.015, SVTAC: 0.005, PSVT: 0.005, BIGU: 0.005, PACE: 0.005, SARRH: 0.02}
    augment:
      _target_: ecgtorch.data.HandHeld
      share: 0.08
      gain: 0.06
trainer:
  max_epochs: 18
  check_val_every_n_epoch: 6
  precision: auto
