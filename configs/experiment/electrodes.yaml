# @package _global_
# Gives the network by which the shipped models find swapped electrodes and an inverted lead.
defaults:
  - override /data: placements
  - override /model: custom
  - override /callbacks: none

name: electrodes
model:
  target: multiclass
  batch_size: 128
  preprocessing:
    window: 10.0
    all_leads: false
  network:
    _target_: ecgtorch.models.GuardNetwork
  task:
    optimizer: muon
    lr: 0.01
    weight_decay: 0.1
trainer:
  max_epochs: 40
  check_val_every_n_epoch: 5
