# @package _global_
# Gives the shipped css-screen.
defaults:
  - override /data: ptbxl
  - override /model: css_screen
  - override /callbacks: none

name: css_screen
trainer:
  max_epochs: 15
