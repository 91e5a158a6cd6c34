"""An interior-point method whose Newton system has only a working set of the constraints."""
