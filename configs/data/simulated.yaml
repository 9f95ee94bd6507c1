defaults: [common, _self_]

_target_: ecgtorch.data.SimulatedData
subjects: 200
duration: 10.0
species: human
noise: 0.02
