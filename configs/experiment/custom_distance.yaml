# @package _global_
# Your own shape distance:
#   ecgtorch train experiment=custom_distance model.network._target_=mynet.Encoder data=ptbxl
defaults:
  - override /model: custom_distance

name: custom_distance
