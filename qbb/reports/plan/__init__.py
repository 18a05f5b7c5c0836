"""The plan of a plant's sites, as inline SVG."""
