# @package _global_
# One lead at 50 Hz against the subject's reference beat, on windows of the Long-Term ST Database.
defaults:
  - override /data: arrays
  - override /model: ischemia_mlp

name: ischemia_ltst
data:
  path: ${oc.env:ECGTORCH_DATA,data}/ltstdb/windows.npz
  signals: signal_uV
  targets: ischemic
  subjects: subject
  times: start_s
  units: uV
model:
  preprocessing:
    fs: 50
    leads: [ECG]
    reference: true
  network:
    features:
      max_frequency: 20
      cumulant_fs: 50
