"""From a file or a DataFrame to rows of text."""
