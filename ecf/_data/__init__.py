"""Data: an empirical law for each stratum."""
