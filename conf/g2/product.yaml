_target_: fuzzyasr.fuzzy.Product
