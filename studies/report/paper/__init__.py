"""Text for a paper, in LaTeX and in Markdown: tables, and a paragraph of method."""
