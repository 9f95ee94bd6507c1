# The Long-Term ST Database.
defaults:
  - episodes
  - _self_

database: ltstdb
annotations: stb  # 100 µV for 30 s; or sta or stc
