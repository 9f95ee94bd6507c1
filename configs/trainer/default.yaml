_target_: lightning.Trainer
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
# Or auto: bf16-mixed where the hardware has bfloat16, 16-mixed on a T4 or V100, and 32-true elsewhere.
precision: 32-true
max_epochs: 30
check_val_every_n_epoch: 1
deterministic: warn
enable_progress_bar: true
enable_model_summary: false
num_sanity_val_steps: 0
# The DataModules share out their batches themselves.
use_distributed_sampler: false
