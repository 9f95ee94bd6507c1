# For experiment=arrhythmia. Each folder is by default its database's under $ECGTORCH_DATA.
_target_: ecgtorch.recipes.arrhythmia.strips.RhythmData
root: null  # MIT-BIH Arrhythmia
folders: null  # the others by name, such as {svdb: DIR, ptb-xl: DIR}
fold: 0  # the subjects held out; null trains on all
folds: 3
strips: 256000  # per epoch
num_workers: null
