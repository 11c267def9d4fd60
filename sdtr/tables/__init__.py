"""Tables as people give them, whatever their columns mean."""
