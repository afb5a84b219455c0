"""What a run is: its fields, their parsers, and scenario files."""
