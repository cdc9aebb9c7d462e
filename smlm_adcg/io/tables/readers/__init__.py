"""Reading tables: telling a file's format, and bringing each tool's names and conventions to ours."""
