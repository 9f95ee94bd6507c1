target: intervals
labels: [ischemia]
batch_size: 24
preprocessing:
  kind: course
  fs: 50
  leads: [ECG]  # each lead of a record is judged alone, whatever its name
  before: 0.2
  after: 0.46
  window: 5.0
  highpass: null
network:
  _target_: ecgtorch.models.CourseMonitor  # or a class of your own, with its keywords beside it
task:
  _target_: ecgtorch.tasks.Supervised
  calibrate: false
  lr: 0.01
  weight_decay: 0.1
