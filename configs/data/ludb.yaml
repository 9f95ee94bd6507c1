# For experiment=delineator.
_target_: ecgtorch.data.WaveData
root: null  # by default $ECGTORCH_DATA/ludb
fold: 0  # the subjects held out; null trains on all
folds: 3
strips: 16000  # per epoch
simulated: 0.12
num_workers: 0
