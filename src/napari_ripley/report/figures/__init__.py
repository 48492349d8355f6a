"""Pictures of a specimen for print, at any size, drawn without a window."""
