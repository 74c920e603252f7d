"""From a data plane's events to rows for each flow: the C that does it, and its Python side."""
