# @package _global_
# The shipped delineator is two rounds of this. The second goes on from the first run, and learns from its labels:
#   start_from=RUN data.teacher=RUN seed=1 trainer.max_epochs=22
defaults:
  - override /data: ludb
  - override /model: delineator
  - override /callbacks: none

name: delineator
trainer:
  max_epochs: 6
  precision: auto
