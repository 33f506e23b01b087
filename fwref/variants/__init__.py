"""Later methods and step rules from the literature, written like `fwref.algorithms`."""
