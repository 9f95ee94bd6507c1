# @package _global_
# Gives the shipped diagnostic.
defaults:
  - override /data: ptbxl
  - override /model: diagnostic
  - override /callbacks: none

name: diagnostic
trainer:
  max_epochs: 30
  precision: bf16-mixed
