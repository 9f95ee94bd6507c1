# @package _global_
# With data.fold=null it gives the shipped delineator; --multirun data.fold=0,1,2 cross-validates it.
defaults:
  - override /data: ludb
  - override /model: delineator
  - override /callbacks: none

name: delineator
trainer:
  max_epochs: 14
  precision: auto
