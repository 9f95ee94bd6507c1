# @package _global_
# The paper's perceptron on the same pairs as experiment=ischemia_monitor, to compare with it.
defaults:
  - override /data: qtdb_episodes
  - override /model: monitor_mlp
  - override /callbacks: none

name: monitor_mlp
trainer:
  max_epochs: 8
