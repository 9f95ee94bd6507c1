# @package _global_
# Bilous et al.: one normal template, leads I to III, and nothing learned. Gives the shipped css-published.
defaults:
  - override /data: ptbxl
  - override /model: css_screen
  - override /callbacks: none

name: css_published
model:
  guard: true
  preprocessing:
    leads: [I, II, III]
  network:
    learned: false
    templates: 1
    slots: 24
trainer:
  max_epochs: 0
