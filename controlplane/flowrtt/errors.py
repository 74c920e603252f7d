class FlowrttError(Exception):
    """A fault that the user can put right. Its message names the cause and the fix."""


OUT_OF_MEMORY = "out of memory; lower --max-flows"
