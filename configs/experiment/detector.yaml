# @package _global_
# With data.fold=null it gives the shipped detector; --multirun data.fold=0,1,2 cross-validates it.
defaults:
  - override /data: mitdb
  - override /model: detector
  - override /callbacks: none

name: detector
trainer:
  max_epochs: 20
  precision: auto
