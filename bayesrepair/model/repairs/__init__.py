"""The repairs, a file each. `base` has what each must provide, and `capabilities` what it may."""
