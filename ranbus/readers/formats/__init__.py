"""File formats: archives, delimited text, workbooks, Parquet, JSON and XML."""
