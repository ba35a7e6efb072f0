"""From a model and its schedule to gains and a certificate."""
