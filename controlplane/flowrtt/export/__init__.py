"""The outputs: the API, metrics, IPFIX, output formats and the pinned map."""
