# Muon for the weight matrices, and AdamW for the rest.
_target_: fuzzyasr.training.Muon
lr: ${model.learning_rate}
weight_decay: ${model.weight_decay}
adam_lr_scale: 0.33  # AdamW's learning rate, as a share of Muon's.
momentum: 0.9  # Muon's momentum.
