"""General signal processing, such as filters, levels and spectra, for the other packages."""
