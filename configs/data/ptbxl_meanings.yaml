# PTB-XL, with each statement where it is true and not only where it was written down.
defaults: [ptbxl, _self_]

_target_: ecgtorch.recipes.statements.records.StatementMeanings
