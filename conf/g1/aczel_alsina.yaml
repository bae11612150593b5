_target_: fuzzyasr.fuzzy.AczelAlsina
p: 1.2
