"""The list search behind OvEP. It works in double precision."""
