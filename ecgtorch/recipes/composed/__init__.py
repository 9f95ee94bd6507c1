"""Rhythms that the databases lack, composed from the beats of real hearts. Three recipes share them."""
