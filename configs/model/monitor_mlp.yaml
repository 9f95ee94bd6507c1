# The paper's 30-10-1 perceptron, with the beat as x and the reference beat as y.
labels: [ischemia]
batch_size: 256
preprocessing:
  kind: pairs
  fs: 50
  leads: [ECG]
  before: 0.2
  after: 0.46
  window: 5.0
  highpass: null
network:
  _target_: ecgtorch.models.ReferenceMlp
  hidden: 10
  features:
    segment: 0.2
    max_frequency: 20
    cumulant_fs: 50
task:
  _target_: ecgtorch.tasks.PairScoring
  lr: 0.02
