# @package _global_
# Gives the shipped diagnostic.
defaults:
  - override /data: ptbxl
  - override /model: diagnostic
  - override /callbacks: none

name: diagnostic
trainer:
  max_epochs: 32
  check_val_every_n_epoch: 4
  precision: auto
