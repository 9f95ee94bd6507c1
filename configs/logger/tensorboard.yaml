# Needs the extra [tensorboard].
defaults: [csv, _self_]

tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  save_dir: ${output_dir}/logs
  name: tensorboard
