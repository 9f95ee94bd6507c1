"""What the shipped ``statements`` needs beyond PTB-XL as it is coded."""
