# @package _global_
# Your own network:
#   ecgtorch train experiment=custom model.network._target_=mynet.MyNet data=arrays data.path=d.npz
defaults:
  - override /model: custom

name: custom
