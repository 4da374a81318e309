"""The layouts of tables, and their rendering in each format."""
