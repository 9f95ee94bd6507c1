"""How ``delineator`` is trained."""
