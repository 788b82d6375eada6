"""The observation table, its operators, quality control and simulation."""
