# The Challenge 2017 and single leads of PTB-XL, for experiment=lone_lead_noise.
defaults: [cinc2017, _self_]

_target_: ecgtorch.recipes.guard.lone_leads.LoneLeadData
ptbxl: null  # by default $ECGTORCH_DATA/ptb-xl
