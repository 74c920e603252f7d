"""How results leave: the API, metrics, output formats and the pinned map."""
