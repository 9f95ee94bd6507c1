# Needs the extra [wandb].
defaults: [csv, _self_]

wandb:
  _target_: lightning.pytorch.loggers.WandbLogger
  save_dir: ${output_dir}/logs
  project: ecgtorch
  group: ${name}
  offline: false  # true, like WANDB_MODE=offline, keeps the run on this computer
