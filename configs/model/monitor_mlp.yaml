# The paper's 30-10-1 perceptron, with one beat as x and the reference beat as y.
defaults:
  - ischemia_monitor
  - _self_

target: binary
batch_size: 256
preprocessing:
  kind: pairs
network:
  _target_: ecgtorch.models.ReferenceMlp
task:
  lr: 0.02
  weight_decay: 0.0
