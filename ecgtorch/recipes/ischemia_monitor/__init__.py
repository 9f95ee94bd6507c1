"""How ``ischemia-monitor`` is trained."""
