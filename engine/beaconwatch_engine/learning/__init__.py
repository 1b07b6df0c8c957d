"""A network's own alarm table and rates, by expectation-maximisation on the factorial model."""
