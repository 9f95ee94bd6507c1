# @package _global_
# One view of each kind, trained briefly, for benchmarks/quality_diagnostic.py to compare.
defaults:
  - override /data: ptbxl
  - override /model: diagnostic
  - override /callbacks: none

name: diagnostic_ablation
model:
  network:
    views: {strip: 1.0, wavelet: 1.0, beat: 1.0, statistics: 1.0}
trainer:
  max_epochs: 10
  check_val_every_n_epoch: 4
  precision: auto
