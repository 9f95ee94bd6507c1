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
  network:
    templates: 6
    hidden: 64
    dimensions: 6
  task:
    subset_weight: 0.2
    weight_decay: 0.05
trainer:
  max_epochs: 24
  check_val_every_n_epoch: 3
