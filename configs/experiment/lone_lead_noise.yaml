# @package _global_
# Gives the network by which the shipped models refuse a noisy lone lead. With data.folds=4 it measures it.
defaults:
  - override /data: lone_leads
  - override /model: custom
  - override /callbacks: none

name: lone_lead_noise
model:
  labels: [noisy]
  batch_size: 256
  preprocessing:
    leads: [I]
    stand_in: true
    window: 10.0
    needs_beats: false
  network:
    _target_: ecgtorch.models.GuardNetwork
    widths: [12, 16, 24, 32, 32]
  task:
    class_weights: [8]
    augment:
      fs: ${model.preprocessing.fs}
      flip: 0.5
      noisy: 0.0
    lr: 0.006
    weight_decay: 0.1
data:
  val_share: 0.05
  test_share: 0.0
trainer:
  max_epochs: 8
  check_val_every_n_epoch: 8
