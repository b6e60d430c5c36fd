"""The tables that instruments export. Each module reads one layout, and its `recognise` says how it knows its files."""
