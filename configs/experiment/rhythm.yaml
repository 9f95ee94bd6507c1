# @package _global_
# Gives the shipped rhythm. With data.folds=4 it measures it.
defaults:
  - override /data: cinc2017
  - override /model: rhythm
  - override /callbacks: none

name: rhythm
model:
  guard: [layout]
data:
  val_share: 0.08
  test_share: 0.0
trainer:
  max_epochs: 32
  check_val_every_n_epoch: 8
