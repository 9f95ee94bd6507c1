# @package _global_
# Gives the shipped css-screen.
defaults:
  - override /data: ptbxl
  - override /model: css_screen
  - override /callbacks: none

name: css_screen
model:
  guard: true
  preprocessing:
    any_leads: true
  task:
    subset_weight: 0.1
trainer:
  max_epochs: 28
  check_val_every_n_epoch: 4
