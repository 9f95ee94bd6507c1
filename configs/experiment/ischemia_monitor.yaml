# @package _global_
# With data.fold=null it gives the shipped ischemia-monitor; --multirun data.fold=0,1,2 cross-validates it.
defaults:
  - override /data: qtdb_episodes
  - override /model: ischemia_monitor
  - override /callbacks: none

name: ischemia_monitor
model:
  guard: [layout, scale]
trainer:
  max_epochs: 4
