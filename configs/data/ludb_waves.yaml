# LUDB for model.target=intervals, with the labels P, QRS and T.
defaults: [common, _self_]

_target_: ecgtorch.data.LudbData
root: null  # by default $ECGTORCH_DATA/ludb
each_lead: false  # for a model of one lead: take each of the twelve as a record
