# @package _global_
# Gives the shipped shape-metric.
defaults:
  - override /data: ptbxl
  - override /model: shape_metric
  - override /callbacks: none

name: shape_metric
model:
  guard: true
trainer:
  max_epochs: 20
  precision: auto
