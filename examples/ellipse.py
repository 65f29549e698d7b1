"""A drop on an elliptical wire, which is given as a Python function."""

import numpy as np

import cmcfd

rim = {"wire": lambda t: (1.5 * np.cos(t), np.sin(t), 0)}
case = {"surface": {"topology": "disk"}, "boundary": {"rim": rim}, "liquid": {"volume": 1}}
result = cmcfd.run(case)
print(result)
result.plot("ellipse.png")
