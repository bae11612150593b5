defaults: [rescoring, _self_]
rescorers:
  durations:
    _target_: mine.Durations
    median: 8.0
