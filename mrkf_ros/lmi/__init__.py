"""From a periodic system to gains and their certificate. It knows no config."""
