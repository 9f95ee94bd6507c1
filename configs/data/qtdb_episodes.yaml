# The QT Database's excerpts of the European ST-T Database and its normal-sinus records, with the Long-Term ST windows.
defaults:
  - episodes
  - _self_

database: qtdb
windows: true
