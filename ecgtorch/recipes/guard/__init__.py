"""How the guard's two networks are trained."""
