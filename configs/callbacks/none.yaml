# The last epoch's weights are kept, so validation chooses nothing.
best: null
early_stopping: null
