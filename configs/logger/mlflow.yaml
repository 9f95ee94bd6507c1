# Needs the extra [mlflow].
defaults: [csv, _self_]

mlflow:
  _target_: lightning.pytorch.loggers.MLFlowLogger
  tracking_uri: ${oc.env:MLFLOW_TRACKING_URI,"sqlite:///mlflow.db"}
  experiment_name: ${name}
  run_name: ${output_dir}
