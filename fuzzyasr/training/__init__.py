"""The data module, the Lightning modules, and the stages that chain them."""
