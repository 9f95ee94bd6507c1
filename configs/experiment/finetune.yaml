# @package _global_
# A trained model, by default the shipped diagnostic, tuned to your labels:
#   ecgtorch train experiment=finetune data.root=DIR model.labels=[MINE]
defaults:
  - override /data: folder
  - override /model: diagnostic

name: finetune
start_from: diagnostic
model:
  guard: true  # as the shipped models have; a check that does not suit your records is left out
  batch_size: 32
  network:
    auxiliary: 109  # as the shipped model has
  task:
    optimizer: adamw
    lr: 0.002
    weight_decay: 0.01
trainer:
  max_epochs: 15
