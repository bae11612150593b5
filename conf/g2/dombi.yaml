_target_: fuzzyasr.fuzzy.Dombi
p: 0.2
