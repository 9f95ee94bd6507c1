# For experiment=delineator.
_target_: ecgtorch.recipes.delineator.strips.WaveData
root: null  # by default $ECGTORCH_DATA/ludb
fold: 0  # the subjects held out; null trains on all
folds: 3
strips: 64000  # per epoch
simulated: 0.08
qtdb: null  # by default $ECGTORCH_DATA/qtdb
teacher: null  # a delineator whose consensus over leads and beats labels PTB-XL records
ptbxl: null  # by default $ECGTORCH_DATA/ptb-xl
num_workers: null
