"""Reading the packed rows that records/schema.py describes: as records, or as NumPy columns."""
