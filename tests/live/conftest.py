from support.awake import processors_awake  # noqa: F401
