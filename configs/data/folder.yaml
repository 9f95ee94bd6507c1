defaults: [common, _self_]

_target_: ecgtorch.data.FolderData
root: ???
table: labels.csv  # or else REFERENCE.csv
column: null  # of class names; by default one called label, class, target or diagnosis
classes: null  # other names for them, such as {N: normal, A: af}
annotations: null  # for intervals or beats: the suffix of WFDB annotation files, such as atr
encoding: null
# For files that do not say:
fs: null
units: null
leads: null
gain: null  # counts per mV
columns: null  # of each recording, such as ["A2=II"]
