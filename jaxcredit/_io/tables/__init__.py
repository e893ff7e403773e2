"""From rows of text to columns with roles and figures with units: what all the readers share."""
