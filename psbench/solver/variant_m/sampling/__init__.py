"""What the search and the certificate both use: the outputs, differences and estimates of noise."""
