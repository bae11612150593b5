"""The formats in which an alignment is written. `table` lists them."""
