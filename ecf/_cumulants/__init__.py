"""The weighted cumulants of the features, in floats or in symbols."""
