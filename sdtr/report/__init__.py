"""The table of results, as JSON, CSV, LaTeX, HTML and Markdown."""
