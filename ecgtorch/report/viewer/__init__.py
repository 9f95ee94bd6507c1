"""The one viewer of ECGs that all pages share. The scripts in ``assets/viewer`` draw it."""
