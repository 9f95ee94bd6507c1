# @package _global_
# With data.fold=null it gives the shipped arrhythmia; --multirun data.fold=0,1,2 cross-validates it.
defaults:
  - override /data: holter_rhythms
  - override /model: arrhythmia
  - override /callbacks: none

name: arrhythmia
trainer:
  max_epochs: 17
  precision: auto
