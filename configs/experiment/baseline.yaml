# @package _global_
# The protocol of the PTB-XL benchmark (Strodthoff et al., 2021), for any network:
#   ecgtorch train experiment=baseline network=inception1d
# For all statements in place of the superclasses, add model.labels=all model.controls=all.
defaults:
  - override /data: ptbxl
  - override /model: custom
  - override /callbacks: none

name: baseline
network: xresnet1d101
model:
  labels: [NORM, MI, STTC, CD, HYP]
  controls: normal  # leaves out the records that have none of these
  batch_size: 128
  crop: 2.5
  crop_pooling: max
  preprocessing:
    highpass: null
    needs_beats: false
  task:
    schedule: {_target_: torch.optim.lr_scheduler.OneCycleLR, max_lr: "${model.task.lr}"}
    lr: 0.01
trainer:
  max_epochs: 50
  check_val_every_n_epoch: 10
  precision: auto
