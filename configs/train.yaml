defaults:
  - _self_
  - data: simulated
  - model: ischemia_mlp
  - trainer: default
  - callbacks: default
  - logger: csv
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# Of this file's layout, by which a later release reads a run's config.
format_version: 4
name: ischemia_mlp
seed: 0
# A published network by its name, such as xresnet1d101, or your own class. Its keywords go under model.network.
network: null
# A shipped model or a run whose weights to fine-tune.
start_from: null
# A folder that holds a run with the same settings is resumed; overwrite=true starts afresh.
output_dir: runs/${name}/${now:%Y-%m-%d_%H-%M-%S}
overwrite: false
# What a sweep hands to Hydra's sweepers: any figure that validation logs, such as val_auc or val_mae.
objective: val_loss
# What every model has, unless its own file says otherwise.
model:
  target: binary  # or multiclass, regression, survival, intervals or beats; or a kind for each label
  covariates: null  # columns that the network gets as a second input, such as [age, sex]
  layers: null  # in front of the network: some of signal, cwt, stft, cumulants and coherence
  crop: null  # seconds; the network learns from random crops, and answers from overlapping ones
  crop_pooling: mean  # or max
  controls: all  # the cohort of PTB-XL; normal keeps only labelled and purely normal records
  guard: false  # true, or some of layout, scale, electrodes and noise: what the trained model checks in its inputs

hydra:
  output_subdir: null
  callbacks:
    claim_folder:
      _target_: ecgtorch.runs.sweep.ClaimFolder
  run:
    dir: .
  sweep:
    dir: ${output_dir}
    subdir: ${hydra.job.num}
