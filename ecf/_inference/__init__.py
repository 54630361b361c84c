"""From the coefficients of a pivot to intervals and p-values."""
