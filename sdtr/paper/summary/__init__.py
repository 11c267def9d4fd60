"""Our numbers beside the paper's and theory's, with what they show."""
