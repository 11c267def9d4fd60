"""The paper and its extensions as choices of parameters, with the quoted values."""
