# @package _global_
# The 30-10-1 network, trained as well as it can be. With data=ptbxl it gives the shipped ischemia-mlp.
defaults:
  - override /model: ischemia_mlp

name: ischemia_mlp
model:
  guard: true
