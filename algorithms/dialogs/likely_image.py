from ..framework.parameters import Parameter


def with_likely_image(parameter: Parameter) -> Parameter:
    return parameter
