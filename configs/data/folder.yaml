defaults: [common, _self_]

_target_: ecgtorch.data.FolderData
root: ???
table: labels.csv
encoding: null
# For files that do not say:
fs: null
units: null
leads: null
