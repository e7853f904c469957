"""How a run is stored: its columns, its journal and its Parquet parts."""
