# @package _global_
# An encoder from recordings without labels:
#   ecgtorch train experiment=pretrain data=folder data.root=DIR
defaults:
  - override /data: folder
  - override /model: encoder
  - override /callbacks: none

name: pretrain
network: xresnet1d18
model:
  network:
    dropout: 0.0
trainer:
  check_val_every_n_epoch: 2
  precision: auto
