# @package _global_
# The shipped diagnostic as it is, with a new last layer for your labels:
#   ecgtorch train experiment=linear_probe data.root=DIR model.labels=[MINE]
defaults: [finetune, _self_]

name: linear_probe
model:
  task:
    freeze: true
    lr: 0.01
    lead_dropout: 0.0
    auxiliary_weight: 0.0
