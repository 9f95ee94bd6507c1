# @package _global_
# With data.fold=null it gives the shipped beat-types; --multirun data.fold=0,1,2 cross-validates it.
defaults:
  - override /data: mitdb_types
  - override /model: beat_types
  - override /callbacks: none

name: beat_types
trainer:
  max_epochs: 16
  precision: auto
