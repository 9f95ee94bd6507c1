# The European ST-T Database.
defaults:
  - episodes
  - _self_

database: edb
