"""Picture files and text files."""
