defaults: [common, _self_]

_target_: ecgtorch.data.ArrayData.from_npz
path: ???
# Names of the arrays in the file:
signals: signals
targets: targets
subjects: subjects
times: null
fs: null  # if the file has no array fs
units: mV
leads: null  # by default the file's array leads, or else the model's
