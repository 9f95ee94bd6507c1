# @package _global_
# Ronzhina et al. to the letter, on 8 simulated rabbit hearts: about 8,000 beats split 80/20 by beat,
# mean squared error, and full-batch gradient descent until that error is 0.01.
defaults:
  - override /data: simulated
  - override /model: ischemia_mlp_rabbit
  - override /callbacks: none

name: ischemia_paper
data:
  species: rabbit
  subjects: 8
  duration: 170.0
  split: beat
  val_share: 0.2
  test_share: 0.0
model:
  batch_size: 1000000
  task:
    loss: mse
    optimizer: sgd
    lr: 2.0
    schedule: constant
trainer:
  max_epochs: 1000
callbacks:
  early_stopping:
    _target_: lightning.pytorch.callbacks.EarlyStopping
    monitor: train_loss
    stopping_threshold: 0.01
    patience: 1000
