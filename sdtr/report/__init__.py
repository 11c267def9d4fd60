"""Reports: rows of numbers from the datasets, within the fixed text of templates/."""
