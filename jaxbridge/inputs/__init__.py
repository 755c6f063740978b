"""What users type and save: text, units, tables and declared parameters. Nothing here imports JAX."""
