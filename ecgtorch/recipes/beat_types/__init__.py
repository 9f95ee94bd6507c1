"""How ``beat-types`` is trained."""
