"""How ``arrhythmia`` is trained."""
