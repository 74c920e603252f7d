class FlowrttError(Exception):
    """A fault that the user can put right. Its message names the cause and the fix."""
