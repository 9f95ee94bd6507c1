# An encoder that learns without labels: any nn.Module from (batch, leads, time) to (batch, features).
target: embedding
labels: all
features: 96  # the outputs of a network that asks for their number
batch_size: 128
crop: 2.5
preprocessing:
  kind: strips
  fs: 100
  leads: [I, II, III, aVR, aVL, aVF, V1, V2, V3, V4, V5, V6]
  window: null  # seconds of a strip; by default the length of arrays, or else 10
  highpass: 0.5
  all_leads: false
  needs_beats: true
network:
  _target_: ???
task:
  _target_: ecgtorch.tasks.SelfSupervised
  objectives: {contrastive: 0.05, beat: 0.5, wavelets: 0.5, waves: 1.0}  # or a list, such as [contrastive]
  lead_dropout: 0.15
  augment:
    fs: ${model.preprocessing.fs}
    gain: 0.0
    filtered: 0.12
    lowest_cutoff: 25
    noisy: 0.3
    noise: 0.5
  optimizer: muon
  lr: 0.01
  weight_decay: 0.05
  schedule: cosine
  freeze: false
