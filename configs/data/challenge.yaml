# PhysioNet Challenge 2020 and 2021: WFDB records with SNOMED CT codes in their headers.
defaults: [common, _self_]

_target_: ecgtorch.data.ChallengeData
root: null  # by default $ECGTORCH_DATA/cinc2021
