"""From coefficients to series, and from series to laws."""
