# PTB-XL with its electrodes misplaced by calculation, for experiment=electrodes.
defaults: [common, _self_]

_target_: ecgtorch.recipes.guard.placements.PlacementData
root: null  # by default $ECGTORCH_DATA/ptb-xl
