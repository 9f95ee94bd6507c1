# @package _global_
# Gives the shipped encoder.
defaults:
  - pretrain
  - override /data: public
  - _self_

name: encoder
model:
  guard: true
trainer:
  max_epochs: 24
