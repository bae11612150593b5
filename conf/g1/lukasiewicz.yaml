_target_: fuzzyasr.fuzzy.Lukasiewicz
