# The QT Database's excerpts of the European ST-T Database and its normal-sinus records, with Long-Term ST extracts.
defaults:
  - episodes
  - _self_

database: qtdb
stretches: true
windows: true
