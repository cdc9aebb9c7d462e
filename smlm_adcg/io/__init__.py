"""Files in and out: movies, tables, text, YAML, and the records and ratings of the other problems."""
