# @package _global_
# The paper's perceptron on single pairs of beats from the data of experiment=ischemia_monitor, to compare with it.
defaults:
  - override /data: qtdb_episodes
  - override /model: monitor_mlp
  - override /callbacks: none

name: monitor_mlp
data:
  strips: 32000
trainer:
  max_epochs: 8
