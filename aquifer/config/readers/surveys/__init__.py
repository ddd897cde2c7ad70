"""These modules turn tables of water levels, and agencies' downloads, into a head for each well."""
