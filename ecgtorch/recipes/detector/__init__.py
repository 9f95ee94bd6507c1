"""How ``detector`` is trained."""
