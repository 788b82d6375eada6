"""From loose files to the namelist keys that read them."""
